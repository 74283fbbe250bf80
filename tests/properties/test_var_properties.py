"""The VaR kernels on random files and books: equal to the reference to the yen, however they are fed."""

import msgspec

from marginstream.methods.batches import margin_from_scratch
from marginstream.methods.interface import DEFAULT_TERMS, Entry, Kind
from tests.properties.loading import load
from tests.properties.seeds import has_the_usual_seeds, naming, seeds
from tests.properties.slots import check_order_is_irrelevant, check_slots_equal_scratch
from tests.properties.var_markets import RandomVarSet
from tests.reference.var import VarMarket

BOOKS_PER_SEED = 12

RULES = {
    *(f"{tree} limit {term}" for tree in ("hs", "as", "add-on") for term in ("a", "b", "X")),
    *("zero floor", "negative margin", "both methods", "several roots"),
    *("inherited tail", "booked on a parent", "mixed scenarios", "limited at the root"),
    *("spread", "spread by product", "mini, delta scaled", "mini, delta unscaled", "tied scenarios"),
    *("credit at level 1", "credit at level 2", "credit at level 3", "credit capped"),
    *("several bases", "no base", "no credit BPL", "no multiplier"),
    *("LIQ", "FCON", "OCON", "add-on booked on a parent", "add-on parent without threshold"),
    *("SAM on values", "SAM on changes", "incomplete", "gross", "gross SAM", "ten digits"),
    *("unlisted in its product group", "unlisted in its last group", "credit with no ASRATIO"),
    *("not in the SPF", "no stress threshold", "stress loss with no threshold", "one tail for all groups"),
    *(f"unknown record in the {kind}" for kind in ("VPF", "BPF", "APF", "SPF")),
    *("no confidence level", "no historical scenarios", "too few stress scenarios", "no spread rate"),
    *("a threshold without a BPL", "a gross quantity below zero", "an amount beyond 15 digits"),
}


def written(seed, folder):
    """Only the last seed's files are kept, so a failure leaves its own behind."""
    for path in folder.iterdir():
        path.unlink()
    market = RandomVarSet(seed)
    market.write(folder)
    return market


def portfolio(parameters, book):
    entries = [
        Entry(parameters.find(code), kind, quantity)
        for code, quantities in book.items()
        for kind, quantity in zip((Kind.NET, Kind.LONG, Kind.SHORT), quantities, strict=True)
        if quantity
    ]
    return parameters.silo_of(entries[0].row), entries


def check_assumed(assumed, expected):
    assert ("add_on" in assumed, "sam" in assumed) == (expected.var.add_on > 0, expected.var.sam > 0)
    assert ("unlimited_credit" in assumed) == ("credit with no ASRATIO" in expected.reached)
    assert ("sam_threshold" in assumed) == ("stress loss with no threshold" in expected.reached)
    if "gross" in expected.reached:
        assert "gross" in assumed
    if "commodity_credit" in assumed:
        assert any(rule.startswith("credit at") for rule in expected.reached)
    if "limited at the root" in expected.reached:
        assert "offset_limit" in assumed


def check_against_the_reference(seed, folder):
    """Returns the rules that the seed's books reached."""
    market, reached = written(seed, folder), set()
    parameters, reference = load(folder, add_on=market.add_on), VarMarket(folder, add_on=market.add_on)
    books = [market.book() for _ in range(BOOKS_PER_SEED)]
    portfolios = [portfolio(parameters, book) for book in books]
    for book, (silo, _), margin in zip(books, portfolios, margin_from_scratch(parameters, portfolios), strict=True):
        expected = reference.margins(book)[parameters.silos[silo]]
        detail = margin.var and msgspec.structs.astuple(margin.var)
        assert (margin.status, margin.requirement, detail) == expected[:3], (book, margin, expected)
        assert bool(margin.reason) == (margin.status != "complete")
        if expected.var:
            check_assumed(set(margin.assumed or ()), expected)
            reached |= {"ten digits" for lots in book.values() if abs(lots.net) >= 10**9}
        reached |= expected.reached
    return reached


def test_kernels_equal_the_reference(tmp_path):
    reached = set()
    for seed in seeds():
        with naming(seed):
            reached |= check_against_the_reference(seed, tmp_path)
    if has_the_usual_seeds():
        assert reached == RULES


def test_a_market_whose_groups_have_no_records_still_gets_a_vpf(tmp_path):
    # This is the first seed whose only group draws neither a VAR record nor a ratio.
    assert "no confidence level" in check_against_the_reference(1752, tmp_path)


def test_slots_and_order_change_nothing(tmp_path):
    transitions = set()
    for seed in seeds(80):
        with naming(seed):
            market = written(seed, tmp_path)
            parameters = load(tmp_path, add_on=market.add_on)
            portfolios = [portfolio(parameters, market.book()) for _ in range(BOOKS_PER_SEED)]
            check_order_is_irrelevant(market.random, parameters, portfolios, DEFAULT_TERMS)
            transitions |= check_slots_equal_scratch(market.random, parameters, portfolios, DEFAULT_TERMS)
    if has_the_usual_seeds():
        assert {("failed", "complete"), ("incomplete", "complete"), ("complete", "failed")} <= transitions
