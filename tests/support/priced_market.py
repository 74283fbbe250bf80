"""A JSCC market with prices, options and several months, small enough to be valued in the head.

Its business date is that of OPENING in `changes.py`. In each silo, margin is |the futures' lots × risk| plus what the
short options are worth.
"""

from datetime import UTC, datetime
from typing import NamedTuple

from marginstream.parameters import load_local
from tests.support.changes import price as price_at


class Listed(NamedTuple):
    """`risk` is the margin of one lot. An option has a right and a strike, and no risk."""

    group: str
    product: str
    period: str
    size: int
    price: float
    risk: int = 0
    right: str = ""
    strike: int = 0
    silo: str = "IDX"


CONTRACTS = {
    # The contract of Fujitomi's published example.
    "OIL": Listed("CRUD", "CRUDF", "202506", 50, 52_000, 120_000, silo="ENG"),
    "MAR": Listed("NK225", "NK225F", "202503", 1000, 50_000, 1_000_000),
    "JUN": Listed("NK225", "NK225F", "202506", 1000, 49_000, 1_000_000),
    "DEC": Listed("NK225", "NK225F", "202512", 1000, 48_000, 1_000_000),
    "MINI": Listed("NK225", "NK225MF", "202503", 100, 50_000, 100_000),
    "PUT": Listed("NK225", "NK225E", "202503", 1000, 2000, right="P", strike=50_000),
    "CALL": Listed("NK225", "NK225E", "202503", 1000, 500, right="C", strike=55_000),
    "JGB": Listed("JGBL", "JGBLF", "202503", 1_000_000, 134.25, 900_000, silo="JGB"),
}
# March's Nikkei products, as an expiry names them.
_YEN = {"currency": "JPY", "size": 1000}
MARCH = [
    {"product": "NK225F", "type": "FUT", "codes": {"MAR": ""}, **_YEN},
    {"product": "NK225MF", "type": "FUT", "codes": {"MINI": ""}, **_YEN, "size": 100},
    {"product": "NK225E", "type": "OOP", "codes": {"PUT": "P 50000", "CALL": "C 55000"}, "premium_style": True, **_YEN},
]
# With these, a price that a test has just sent keeps the feed from being stale at any hour.
RULES_FOR_WORKERS = "stale_after_seconds = 86400"


def write_priced_market(folder, contracts=CONTRACTS, date="20250106", house_rules=None, file_type="S", cycle="1600"):
    """Returns the folder. `house_rules` is what follows the line [house_rules]."""
    folder.mkdir(parents=True, exist_ok=True)
    vpf = [f"0,VAR,L01,{silo},50,0" for silo in sorted({one.silo for one in contracts.values()})]
    bpf = [f"0,DATE,{date},{file_type}"]
    for code, one in contracts.items():
        terms = f"OOP,{one.right},{one.period},{one.period},{one.strike}.0000" if one.right else f"FUT,,{one.period},,"
        bpf.append(f"1,INSTRUMENT,{code},{one.group},{one.product},{terms},{one.size},{one.silo},H")
    bpf += [f"2,PRICE,{code},{one.price}" for code, one in contracts.items()]
    for code, one in contracts.items():
        # An option's Unit PnL is its whole value.
        value = round(one.price * one.size) if one.right else 0
        bpf += [f"3,HSPL,{code},20200101,H,{value - one.risk}", f"3,HSPL,{code},20200102,H,{value + one.risk}"]
    (folder / f"VaRParameter_{date}_{cycle}.csv").write_text("\r\n".join(vpf) + "\r\n", newline="")
    (folder / f"BPF_IDX_{date}_{cycle}.csv").write_text("\r\n".join(bpf) + "\r\n", newline="")
    if house_rules is not None:
        (folder / "house-rules.toml").write_text(f"[house_rules]\n{house_rules}\n")
    return folder


def write_todays_market(folder):
    """A worker refuses orders under a set that is out of date."""
    return write_priced_market(folder, date=f"{datetime.now(UTC):%Y%m%d}", house_rules=RULES_FOR_WORKERS)


def load_priced_market(folder, **options):
    return load_local([write_priced_market(folder, **options)], warn=print, note=print)


def price_now(instrument, amount):
    return price_at(instrument, amount, datetime.now(UTC).isoformat())


def entry(instrument, net, price=None):
    """An entry of a snapshot."""
    return {"instrument": instrument, "net": net} | ({} if price is None else {"price": price})
