"""JSCC's parameter files, read plainly into dictionaries. They are trusted to be well formed."""

import csv
import io
import zipfile
from collections import defaultdict
from fractions import Fraction
from pathlib import Path
from typing import NamedTuple

RECORD_NAMES = {
    *("VAR", "HSRATIO", "ASRATIO", "DATE", "INSTRUMENT", "PRICE", "HSPL", "BPL", "ADJUSTMULTIPLIER", "SFR", "ASPL"),
    *("THRESHOLD", "THRESHOL", "RATIO", "UNITPL"),
}


class Instrument(NamedTuple):
    product_group: str
    product: str
    type: str
    right: str
    period: str
    underlying_period: str
    strike: str
    size: Fraction
    group: str
    flag: str

    @property
    def is_option(self):
        return self.type != "FUT"


class Tree:
    """A tree of aggregation groups. A group with no record is a root."""

    def __init__(self):
        self.parents = {}
        self.limits = {}
        self.recorded = set()

    def add(self, row):
        _, _, _, group, parent, kind, *values = row
        self.recorded.add(group)
        if parent:
            self.parents[group] = parent
        if kind == "OFFSET_LIMIT":
            named = {values[1]: Fraction(values[2]), values[3]: Fraction(values[4])}
            self.limits[group] = (named["a"], named["b"])

    def lineage(self, group):
        """The group, its parent, and so on up to the root."""
        return [group, *self.lineage(self.parents[group])] if group in self.parents else [group]

    def children(self, group):
        return [child for child, parent in self.parents.items() if parent == group]


class VarFiles:
    """One parameter set. With `only`, the scenarios of all other HS instruments are skipped."""

    def __init__(self, paths, only=None):
        self.only = None if only is None else set(only)
        self.date = None
        self.tails = {}
        self.hs_tree, self.as_tree, self.add_on_tree = Tree(), Tree(), Tree()
        self.instruments = {}
        self.prices = {}
        self.hs_pnl = defaultdict(dict)
        self.as_pnl = defaultdict(dict)
        self.as_deltas = defaultdict(dict)
        self.as_bpl = {}
        self.as_multipliers = {}
        self.spread_rates = {}
        self.add_on_bpl = {}
        self.add_on_thresholds = defaultdict(dict)
        self.add_on_multipliers = {}
        self.stress_thresholds = {}
        self.stress_pnl = defaultdict(dict)
        self.stress_negative = set()
        self.stressed = set()
        # The members are among "VPF", "BPF", "APF" and "SPF". The BPFs count as one file.
        self.with_unknown_records = set()
        for lines in texts(paths):
            self.read(lines)

    def read(self, lines):
        if self.only is not None:
            lines = (line for line in lines if not line.startswith("3,HSPL,") or line.split(",", 3)[2] in self.only)
        date, names = None, set()
        for row in csv.reader(lines):
            names.update(row[1:2] if row and row[0].isdigit() else ())
            match row:
                case ["3", "HSPL", code, scenario, kind, pnl, *_]:
                    self.hs_pnl[code][kind, scenario] = int(pnl)
                case ["2", "UNITPL", code, scenario, pnl, *_]:
                    self.stressed.add(code)
                    if int(pnl) < 0:
                        self.stress_negative.add(code)
                    if self.only is None or code in self.only:
                        self.stress_pnl[code][scenario] = int(pnl)
                case ["7", "ASPL", code, scenario, pnl, delta, *_]:
                    self.as_pnl[code][scenario] = int(pnl)
                    self.as_deltas[code][scenario] = Fraction(delta)
                case ["0", "DATE", day, *_]:
                    date = day
                case ["0", "VAR", confidence, stress_count]:
                    self.tails[None] = (Fraction(confidence), int(stress_count))
                case ["0", "VAR", _, group, confidence, stress_count, *_]:
                    self.tails[group] = (Fraction(confidence), int(stress_count))
                case ["1", "HSRATIO", *_]:
                    self.hs_tree.add(row)
                case ["2", "ASRATIO", *_]:
                    self.as_tree.add(row)
                case ["3", "RATIO", *_]:
                    self.add_on_tree.add(row)
                case ["1", "INSTRUMENT", code, *_]:
                    self.instruments[code] = Instrument(*row[3:10], Fraction(row[10]), *row[11:13])
                    self.date = date
                case ["2", "PRICE", code, price, *_]:
                    self.prices[code] = Fraction(price)
                case ["4", "BPL", _, group, bpl, *_]:
                    self.as_bpl[group] = int(bpl)
                case ["5", "ADJUSTMULTIPLIER", code, *_]:
                    self.as_multipliers[code] = multipliers(row[3:13])
                case ["6", "SFR", product_group, rate, *_]:
                    self.spread_rates[product_group] = int(rate)
                case ["1", "BPL", _, group, bpl, *_]:
                    self.add_on_bpl[group] = int(bpl)
                case ["2", "THRESHOLD" | "THRESHOL", _, group, kind, threshold, *_]:
                    self.add_on_thresholds[group][kind] = int(threshold)
                case ["4", "ADJUSTMULTIPLIER", *_]:
                    self.add_on_multipliers[row[9]] = multipliers(row[10:20])
                case ["1", "THRESHOLD", silo, threshold, *_]:
                    self.stress_thresholds[silo] = int(threshold)
        if names - RECORD_NAMES:
            marks = {"VPF": "VAR", "BPF": "INSTRUMENT", "SPF": "UNITPL"}
            self.with_unknown_records.add(next((kind for kind, name in marks.items() if name in names), "APF"))


def multipliers(cells):
    """{group: multiplier}, from level 1 down."""
    return {group: Fraction(value) for group, value in zip(cells[::2], cells[1::2], strict=False) if group}


def texts(paths):
    """Each file, zip member, or file under a folder, open as text."""
    for path in map(Path, [paths] if isinstance(paths, str | Path) else paths):
        if path.is_dir():
            yield from texts(sorted(path.iterdir()))
        elif zipfile.is_zipfile(path):
            with zipfile.ZipFile(path) as archive:
                for member in archive.namelist():
                    with io.TextIOWrapper(archive.open(member), "utf-8-sig", newline="") as text:
                        yield text
        else:
            with path.open(encoding="utf-8-sig", newline="") as text:
                yield text
