"""New parameter sets, and how identifiers stay bound to their contracts."""

from tests.support.books import WINDOW_S, Bench
from tests.support.changes import snapshot, trade
from tests.support.markets import FUTURES, Future

OPEN = ("incomplete", None)
RESOLVED = ("complete", 0)
N1 = {"product": "N1", "type": "FUT", "period": "202703"}


def test_both_spellings_become_one_position_when_first_priced(version):
    book = Bench(restarts=True)
    assert book.send(trade("a", "N1", 5), trade("b", N1, -2)) == {"UNRESOLVED": OPEN}
    assert book.last["UNRESOLVED"].unpriced_count == 2
    assert book.use(version) == {"IDX": ("complete", 3000), "UNRESOLVED": RESOLVED}
    assert book.send(trade("b", "N1", -2), trade("a", N1, 5)) == {}
    assert book.margin(trade("b", N1, 0, 20, revision=1), snapshot(5, {"N1": -5})) == 0
    assert book.rejects == []


def test_a_silo_that_new_parameters_lack_goes_to_zero_and_nothing_is_dropped(book, version, version_of):
    book.send(trade("a", "N1", 1), trade("b", "J1", 2))
    sent = book.use(version_of({"N1": Future(1200)}))
    assert sent == {"IDX": ("incomplete", 1200), "JGB": ("incomplete", 0), "UNRESOLVED": OPEN}
    assert book.last["UNRESOLVED"].unpriced == ["J1"]
    assert book.use(version) == {"IDX": ("complete", 1000), "JGB": ("complete", 140), "UNRESOLVED": RESOLVED}
    assert book.use(version_of({**FUTURES, "J1": Future(70, "ENG")})) == {
        "IDX": ("complete", 1000),
        "JGB": ("complete", 0),
        "ENG": ("complete", 140),
    }


def test_a_reused_code_keeps_its_contract_for_those_who_hold_it(book, version_of):
    book.send(trade("a", "N1", 2))
    book.use(version_of({"N1": Future(5, period="203703")}))
    assert book.last["UNRESOLVED"].unpriced == ["N1"]
    assert book.send(trade("b", "N1", 1, account="B")) == {("B", "IDX"): ("complete", 5)}
    book.send(trade("c", "N1", -1))
    assert book.send(trade("d", N1, -1)) == {"IDX": RESOLVED, "UNRESOLVED": RESOLVED}
    book.clock += 2 * WINDOW_S
    assert book.send(trade("e", "N1", 3, book.clock)) == {"IDX": ("complete", 15)}


def test_a_position_follows_its_contract_to_another_code(book, version_of):
    book.send(trade("a", "N1", 2))
    swapped = {"N2": Future(1000, product="N1"), "N1": Future(100, product="N2")}
    assert book.use(version_of(swapped)) == {"IDX": ("complete", 2000)}


def test_a_description_that_fits_two_contracts_is_unpriced(book, version_of):
    book.use(version_of({"X": Future(10, product="N1"), "Y": Future(20, product="N1")}))
    assert book.send(trade("a", N1, 1), trade("b", "Y", 1)) == {"IDX": ("incomplete", 20), "UNRESOLVED": OPEN}


def test_live_changes_go_first_and_remargining_that_is_cut_short_is_done_again(book, version_of):
    book.send(*(trade("a", "N1", 1, account=f"A{n}") for n in range(10)), trade("a", "N1", 1), trade("b", "J1", 1))
    book.version = version_of({**FUTURES, "N1": Future(7)})._replace(offset=5)
    book.book.use("JSCC", book.version)
    first = book.send(trade("c", "J1", 1), remargin=1)
    assert first == {"IDX": ("complete", 7), "JGB": ("complete", 140), ("A0", "IDX"): ("complete", 7)}
    book.send()
    assert {result.parameters_offset for result in book.last.values()} == {5}
    assert book.send() == {}


def test_contracts_that_no_one_holds_or_remembers_are_dropped(book, version):
    book.send(*(trade(f"t{n}", f"X{n}", 1) for n in range(50)), trade("kept", "N1", 1, account="B"))
    # The first snapshot's breaks name the contracts until the next one.
    book.send(snapshot(20, []), snapshot(30, []))
    for _ in range(2):
        book.use(version)
        book.restarts = False
        book.clock += 2 * WINDOW_S
        book.send(trade(f"at {book.clock}", "N2", 1, book.clock))
    book.use(version)
    book.restart()
    assert len(book.book.houses["JSCC"].instruments.records) == 2
    assert book.send(
        trade("new", "J1", 1, book.clock, account="B"), trade("more", "N1", 1, book.clock, account="B")
    ) == {
        ("B", "JGB"): ("complete", 70),
        ("B", "IDX"): ("complete", 2000),
    }


def test_a_fault_in_the_method_fails_one_portfolio_only(version):
    class Faulty:
        def __getattr__(self, name):
            return getattr(version.parameters, name)

        def calculator(self, cache_bytes_max):
            calculator = version.parameters.calculator(0)
            figures = calculator.figures
            calculator.figures = lambda batch: 1 / 0 if 13 in batch.after else figures(batch)
            return calculator

    book = Bench()
    book.use(version._replace(parameters=Faulty()))
    assert book.send(trade("a", "N1", 13), trade("b", "J1", 1)) == {"IDX": ("failed", None), "JGB": ("complete", 70)}


def test_a_code_stays_bound_after_its_listing_is_merged_and_dropped(version, version_of):
    book = Bench()
    book.send(trade("b", N1, 1, account="B"), trade("a", "N1", 2))
    for _ in range(3):
        book.use(version)
        book.clock += 2 * WINDOW_S
        book.send(trade(f"at {book.clock}", "J1", 1, book.clock, account="B"))
    book.use(version_of({**FUTURES, "N1": Future(5, period="203703"), "OLD": Future(1000, product="N1")}))
    assert book.margin(trade("c", "N1", 2, book.clock)) == 4000
