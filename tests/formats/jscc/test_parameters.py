"""What each file reads as, and the ways of saving it that change nothing."""

import io
import pickle
import random
from fractions import Fraction as F

import pytest

from marginstream.formats.jscc import parameters
from marginstream.messages import Contract
from tests.formats.jscc.samples import ALL_INSTRUMENTS, APF, BPF, SAMPLES, SPF, VPF, cells, content, encoded, read

every_kind = pytest.mark.parametrize("kind", SAMPLES)
kinds_with_records = pytest.mark.parametrize("kind", ["vpf", "bpf", "apf", "spf"])


def test_vpf():
    vpf = read("vpf", VPF)
    assert vpf.tails == {"ENG_FU": (F("99.75"), 4, 2)}
    assert vpf.hs_ratios == {"ENG": ("", (F("0.6"), F("0.4")), 4), "ENG_FU": ("ENG", None, 5)}
    # The parameters are taken by name: this line has b first.
    assert vpf.as_ratios == {"ENG_FU": ("ENG", (1, F("0.25")), 7), "ENG": ("", None, 8)}


def test_bpf():
    bpf = read("bpf", BPF)
    assert (bpf.business_date, bpf.file_type, bpf.bpls, bpf.sfrs) == ("2021-01-28", "S", {"ENG": 99999}, {"TWPL": 9999})
    option, _, month, week = bpf.instruments
    description = Contract("NK225E", "OOP", "202012", "C", "22000", "202012")
    assert option == ("136609020", "NK225", description, 1000, "IDX", "H", F("150.12"), (), 2)
    assert (month.price, week.price, week.size) == (0, F("-37.63"), F("2.5"))
    assert week.contract == Contract("TWPLF", "FUT", "2021124")
    assert week.multipliers == (("ENG", F(1, 2)), ("ENG_EL", F(1, 2)), ("ENG_EL_TE", 1), ("ENG_EL_TE_TEBL", 1))

    (historical,) = bpf.hs_tables
    assert historical.keys == (("H", "20210610"), ("H", "20210611"), ("S", "20210610"))
    assert historical.codes == ("136609020", "169120019")
    assert historical.values.tolist() == [[150, 1000, 420000], [-31, 0, -250000]]
    (alternative,) = bpf.as_tables
    assert alternative.keys == (("", "#01"), ("", "#02"))
    assert alternative.values.tolist() == [[11314, -11314], [7, -7]]
    assert (alternative.deltas.tolist(), alternative.delta_decimals) == ([[800, 1000], [-125, 0]], 3)


def test_apf():
    apf = read("apf", APF)
    assert (apf.business_date, apf.bpls) == ("2021-01-28", {"ENG_EL": 6000})
    assert apf.thresholds == {"ENG_EL": (31000, 0, 500), "IDX": (0, 70, 0)}
    assert apf.ratios == {"ENG": ("", (F("0.6"), F("0.4")), 6), "ENG_EL": ("ENG", None, 7)}
    future, put = apf.instruments
    assert (future.code, future.multipliers[:2]) == ("1661200B3", (("ENG", F("0.85")), ("ENG_EL", F("0.9"))))
    assert put == ("", Contract("NK225E", "OOP", "202012", "P", "22000", "202012"), (("IDX", F("-0.31")),), 9)


def test_spf():
    spf = read("spf", SPF)
    assert (spf.business_date, spf.thresholds) == ("2021-01-28", {"IDX": 100_000_000, "JGB": 0})
    (table,) = spf.tables
    assert (table.codes, table.keys) == (("160120017", "169120019"), (("", "#01"), ("", "#02")))
    assert table.values.tolist() == [[784901, -784901], [78490, -78490]]


def test_all_instruments():
    margins = read("all-instruments", ALL_INSTRUMENTS).margins
    assert [(row.code, row.long, row.short) for row in margins] == [("136609020", 0, 420000), ("169120019", 250000, 31)]


SAVED_AS = {
    "as sent": encoded,
    "LF": str.encode,
    "BOM": lambda text: b"\xef\xbb\xbf" + encoded(text),
    "empty lines": lambda text: encoded("\n" + text.replace("\n", "\n\n \n,,\n")),
    "further columns": lambda text: encoded(text.replace("\n", ",,,,,new,1\n")),
    "spaces": lambda text: encoded(text.replace(",", " , ")),
    "quotes": lambda text: encoded("".join('"' + line.replace(",", '","') + '"\n' for line in text.splitlines())),
    "a comment in Shift-JIS": lambda text: "#レコード\r\n".encode("cp932") + encoded(text),
}


@every_kind
@pytest.mark.parametrize("way", SAVED_AS)
def test_a_file_is_known_and_reads_the_same_however_it_was_saved(kind, way):
    saved = SAVED_AS[way](SAMPLES[kind])
    assert parameters.sniff(saved) == kind
    assert parameters.business_date(kind, saved) == ("2021-01-28" if kind in ("bpf", "apf", "spf") else None)
    assert content(read(kind, saved)) == content(read(kind, SAMPLES[kind]))


@kinds_with_records
def test_the_order_of_lines_changes_nothing(kind):
    lines = [line for line in SAMPLES[kind].splitlines(keepends=True) if not line.startswith("#")]
    for seed in range(30):
        random.Random(seed).shuffle(lines)
        assert parameters.sniff(encoded("".join(lines))) == kind
        assert content(read(kind, "".join(lines))) == content(read(kind, SAMPLES[kind]))


@kinds_with_records
def test_unknown_record_types_are_skipped_with_one_warning(kind):
    warnings = []
    text = "9,NEW,1\n" + SAMPLES[kind] + "9,NEW,2\n12,NEWER,x\n"
    assert parameters.sniff(encoded(text)) == kind
    expected = content(read(kind, SAMPLES[kind])) | {"skipped": ["NEW", "NEWER"]}
    assert content(read(kind, text, warnings.append)) == expected
    last = text.count("\n")
    assert warnings == [
        f"sample.csv: skipped 3 lines of unknown record type 9 (first on line 1), 12 (first on line {last})"
    ]


@every_kind
def test_a_stream_may_return_little_at_a_time(kind):
    class Trickle(io.BytesIO):
        def read(self, size):
            return super().read(7)

    record = parameters.read(kind, Trickle(encoded(SAMPLES[kind])), "sample.csv", pytest.fail)
    assert content(pickle.loads(pickle.dumps(record))) == content(read(kind, SAMPLES[kind]))


@pytest.mark.parametrize("head", [b"", b"<html><title>404</title>", b"id,Currency\r\n0,JPY\r\n", bytes(range(256))])
def test_other_files_are_not_claimed(head):
    assert parameters.sniff(head) is None


@pytest.mark.parametrize(
    ("written", "value"),
    [("+5", 5), ("5.0", 5), ("-0", 0), ("2147483647", 2**31 - 1), ("-2147483648", -(2**31)), ("9" * 15, 10**15 - 1)],
)
def test_unit_pnl(written, value):
    tables = read("bpf", BPF.replace("20210611,H,0", f"20210611,H,{written}")).hs_tables
    assert cells(tables)["169120019", "H", "20210611"] == (value, None)
    assert tables[0].values.itemsize == (4 if abs(value) < 2**31 else 8)


@pytest.mark.parametrize(
    ("written", "delta"), [("1.0E-4", F("0.0001")), (".5", F("0.5")), ("-0.30000000000000004", F("-0.3")), ("2.", 2)]
)
def test_a_delta_as_programs_print_doubles(written, delta):
    (table,) = read("bpf", BPF.replace("-7,0.0", f"-7,{written}")).as_tables
    assert F(int(table.deltas[1, 1]), 10**table.delta_decimals) == delta


@pytest.mark.parametrize(
    ("given", "limit", "lacking"),
    [("1,a,1.0,,", (1, 1), "b"), ("1,b,0.25", (0, F(1, 4)), "a"), ("0", (0, 1), "a or b")],
)
def test_an_offset_limit_that_leaves_a_parameter_out_grants_no_offset(given, limit, lacking):
    warnings = []
    assert read("vpf", VPF.replace("2,b,0.25,a,1", given), warnings.append).as_ratios["ENG_FU"].limit == limit
    (warning,) = warnings
    assert f"line 7, Number of Param: the OFFSET_LIMIT ENG_FU has no {lacking}, so" in warning
