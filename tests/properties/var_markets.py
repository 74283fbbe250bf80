"""Small random sets of JSCC's parameter files, and books on them. They are odd on purpose, not realistic."""

from decimal import Decimal
from itertools import count
from random import Random
from typing import NamedTuple

from tests.properties.seeds import chance, quantity
from tests.reference.positions import Quantities

# These dates lie on each side of both changes of method.
DATES = ("20240426", "20250523", "20250526", "20260410", "20260413", "20261224")
FLAWS = ("no tail", "no history", "few stress", "no spread rate", "no add-on BPL")


class Listed(NamedTuple):
    code: str
    silo: str
    # Product group, product, type, right, period, underlying period, strike.
    description: tuple
    lot_value: int


def level(path):
    return f"L{len(path):02}"


def level_cells(pairs):
    cells = [cell for pair in pairs for cell in pair]
    return cells + [""] * (10 - len(cells))


class RandomVarSet:
    def __init__(self, seed):
        self.random = random = Random(seed)
        self.date = random.choice(DATES)
        self.flaw = random.choice(FLAWS) if chance(random, 0.15) else None
        self.add_on = random.choice(("sum", "max"))
        # A PnL of up to 3 makes scenarios tie, and the largest does not fit 32 bits.
        self.pnl_max = random.choice((3, 1000, 1000, 10**6, 10**6, 10**10))
        self.records = {"VaRParameter": [], "BPF_IDX": [], "APF": [], "SPF": []}
        self.listed = []
        self.numbers = count(1)

        scenarios = self.scenario_keys()
        for root in random.sample(("IDX", "SSO", "JGB", "ENG", "IDX_IDX"), random.randint(1, 2)):
            self.add_hs_tree(root, scenarios)
        for root in random.sample(("PME", "ENG", "IDX"), random.randint(0, 2)):
            self.add_as_tree(root)
        # A set with no VPF is refused whole, so the file gets a record even if no group has drawn one.
        if not self.records["VaRParameter"]:
            self.add("VaRParameter", 0, "VAR", "L01", "UNUSED", "97.5", 2)
        self.silos = sorted({listed.silo for listed in self.listed})
        if chance(random, 0.6):
            self.add_apf()
        if chance(random, 0.5):
            self.add_spf()
        self.add_gaps(Random(f"gaps {seed}"))

    def add_gaps(self, random):
        """Sometimes uses the old form of VAR record, drops the ASRATIO records, or adds a record of an unknown type."""
        groups = self.records["VaRParameter"]
        if chance(random, 0.1):
            groups[:] = [(0, "VAR", "97.5", 2), *(cells for cells in groups if cells[1] != "VAR")]
        if chance(random, 0.1):
            groups[:] = [cells for cells in groups if cells[1] != "ASRATIO"] or groups
        for file, records in self.records.items():
            if records and chance(random, 0.1 if file in ("APF", "SPF") else 0.02):
                self.add(file, 9, "LEVY", 100)

    def flawed(self, flaw):
        return self.flaw == flaw and chance(self.random, 0.5)

    def add(self, file, *cells):
        self.records[file].append(cells)

    def write(self, folder):
        for file, records in self.records.items():
            if records:
                heading = [] if file == "VaRParameter" else [(0, "DATE", self.date, *("S",) * file.startswith("BPF"))]
                lines = [",".join(map(str, cells)) for cells in heading + sorted(records, key=lambda cells: cells[0])]
                name = f"{file}_{self.date}_{1700 if file == 'SPF' else 1600}.csv"
                (folder / name).write_bytes("".join(line + "\r\n" for line in lines).encode())

    def decimal(self, low, high):
        places = self.random.choice((1, 2, 4, 6))
        return format(Decimal(self.random.randint(low * 10**places, high * 10**places)).scaleb(-places), "f")

    def tree(self, path, depth):
        """Returns each group as its path from the root, parents first."""
        paths = [path]
        if depth and chance(self.random, 0.75):
            for letter in "ABC"[: self.random.randint(1, 3)]:
                paths += self.tree((*path, f"{path[-1]}_{letter}"), depth - self.random.randint(1, depth))
        return paths

    def add_ratios(self, file, record, paths):
        parents = {path[:-1] for path in paths}
        for path in paths:
            a, b = (self.random.choice((0, 1, "0.6", "0.4", self.decimal(0, 1))) for _ in range(2))
            kind = ("OFFSET_LIMIT", 2, "a", a, "b", b) if path in parents else ("GROUP", 0, "", "", "", "")
            if len(paths) > 1 or chance(self.random, 0.5):
                self.add(file, *record, level(path), path[-1], path[-2] if path[1:] else "", *kind)
        return parents

    def add_instrument(self, product_group, size, is_option, group, flag):
        random, number = self.random, next(self.numbers)
        code, month = f"16{number:07}", f"2027{random.randint(1, 3):02}"
        product = f"{product_group}{'E' if is_option else 'F'}{size}"
        terms = (
            ("OOF", random.choice("CP"), "202701", month, f"{number}.0000") if is_option else ("FUT", "", month, "", "")
        )
        price = (Decimal(self.decimal(0, 1)) * self.pnl_max / size).quantize(Decimal("0.0001"))
        silo = group.partition("_")[0].replace("SSO", "IDX")
        listed = Listed(code, silo, (product_group, product, *terms), int(price * size) if is_option else 0)
        self.listed.append(listed)
        self.add("BPF_IDX", 1, "INSTRUMENT", code, *listed.description, size, group, flag)
        self.add("BPF_IDX", 2, "PRICE", code, price)
        return listed

    def pnl(self, is_option):
        return self.random.randint(0 if is_option else -self.pnl_max, self.pnl_max)

    def scenario_keys(self):
        random = self.random
        historical = 0 if self.flawed("no history") else random.choice((1, 4, 9, 9, 40, 40, 70, 70, 300, 1250))
        # No set is the start of another, which would be refused as a file cut short.
        first = 20200000 + next(self.numbers)
        keys = [(first + day, "H") for day in range(historical)]
        return keys + [(first + day, "S") for day in range(random.choice((3, 3, 5, 12, 80)))]

    def add_hs_tree(self, root, shared_scenarios):
        random = self.random
        paths = self.tree((root,), 0 if root == "IDX_IDX" else 1 if len(shared_scenarios) > 200 else 3)
        parents = self.add_ratios("VaRParameter", (1, "HSRATIO"), paths)
        for path in paths:
            if chance(random, 0.3) if path[1:] else not self.flawed("no tail"):
                stress_count = 81 if self.flawed("few stress") else random.randint(0, 3)
                confidence = random.choice(("97.5", "97.5", "99.75", 50, 75, "33.333", 1))
                self.add("VaRParameter", 0, "VAR", level(path), path[-1], confidence, stress_count)
            if path in parents and chance(random, 0.7):
                continue
            scenarios = self.scenario_keys() if chance(random, 0.15) else shared_scenarios
            for _ in range(random.randint(1, 3)):
                is_option, size = chance(random, 0.5), random.choice((1, 100, 1000))
                listed = self.add_instrument(f"H{next(self.numbers)}", size, is_option, path[-1], "H")
                for key in random.sample(scenarios, len(scenarios)) if chance(random, 0.1) else scenarios:
                    self.add("BPF_IDX", 3, "HSPL", listed.code, *key, self.pnl(is_option))

    def add_as_tree(self, root):
        random = self.random
        paths = self.tree((root,), 2)
        parents = self.add_ratios("VaRParameter", (2, "ASRATIO"), paths)
        homes = [
            path for path in paths for _ in range(random.randint(0, 1) if path in parents else random.randint(1, 2))
        ]
        bases = {}
        for path in paths:
            if chance(random, 0.9):
                self.add("BPF_IDX", 4, "BPL", level(path), path[-1], random.randint(0, self.pnl_max))
            below = [number for number, home in enumerate(homes) if path[-1] in home]
            bases[path[-1]] = random.sample(below, min(len(below), random.choice((0, 1, 1, 1, 1, 2))))
        for number, home in enumerate(homes):
            multipliers = {group: 1 if number in bases[group] else Decimal(self.decimal(0, 2)) for group in home}
            self.add_product_group(home[-1], multipliers if chance(random, 0.9) else {})

    def add_product_group(self, group, multipliers):
        random, name = self.random, f"A{next(self.numbers)}"
        if not self.flawed("no spread rate"):
            self.add("BPF_IDX", 6, "SFR", name, random.choice((0, random.randint(1, self.pnl_max))))
        scenario_count, deltas_are_standard = random.choice((2, 5, 30)), chance(random, 0.5)
        for size in [1000, *random.choices((1000, 100, 300), k=random.randint(0, 3))]:
            is_option, share = chance(random, 0.3), Decimal(size) / 1000
            listed = self.add_instrument(name, size, is_option, group, "A")
            if multipliers and (size == 1000 or chance(random, 0.95)):
                cells = level_cells((each, format(value * share, "f")) for each, value in multipliers.items())
                self.add("BPF_IDX", 5, "ADJUSTMULTIPLIER", listed.code, *cells)
            for scenario in range(scenario_count, 2 * scenario_count):
                delta = Decimal(self.decimal(-1, 1) if is_option else 1) * (share if deltas_are_standard else 1)
                self.add("BPF_IDX", 7, "ASPL", listed.code, f"#{scenario:02}", self.pnl(is_option), f"{delta:f}")

    def add_apf(self):
        random = self.random
        for silo in self.silos:
            paths = self.tree((silo,), 2)
            self.add_ratios("APF", (3, "RATIO"), paths)
            own = [listed for listed in self.listed if listed.silo == silo]
            homes = {listed: random.choice(paths) for listed in own if listed is own[0] or chance(random, 0.85)}
            for listed, home in homes.items():
                pairs = [(group, random.choice((1, self.decimal(-1, 2)))) for group in home]
                self.add("APF", 4, "ADJUSTMULTIPLIER", *listed.description, listed.code, *level_cells(pairs))
            # A threshold that no instrument counts towards is refused, as the sign of a file cut short.
            for path in (path for path in paths if any(path[-1] in home for home in homes.values())):
                if not self.flawed("no add-on BPL"):
                    self.add("APF", 1, "BPL", level(path), path[-1], random.randint(0, min(self.pnl_max, 10**4)))
                for kind in random.sample(("LIQ", "FCON", "OCON"), random.randint(path == homes[own[0]], 3)):
                    threshold = random.choice((0, 1, 4, 9, 31, 10**8))
                    self.add("APF", 2, "THRESHOLD", level(path), path[-1], kind, threshold, 10)

    def add_spf(self):
        random = self.random
        holds_changes, scenario_count = chance(random, 0.5), random.randint(1, 6)
        for silo in self.silos:
            if silo == self.silos[-1] or chance(random, 0.7):
                self.add("SPF", 1, "THRESHOLD", silo, random.choice((0, random.randint(0, self.pnl_max))))
        for listed in self.listed:
            if listed is self.listed[0] or chance(random, 0.95):
                for scenario in range(1, scenario_count + 1):
                    pnl = 3 * self.pnl(listed.description[2] != "FUT") - listed.lot_value * holds_changes
                    self.add("SPF", 2, "UNITPL", listed.code, f"#{scenario:02}", pnl)

    def book(self):
        """Returns {code: Quantities} for instruments of one silo."""
        random = self.random
        silo = random.choice(self.silos)
        codes = [listed.code for listed in self.listed if listed.silo == silo]
        digits_max, gross_share = random.choice((2, 2, 4, 10, 10, 18)), random.choice((0, 0, 0.3, 1))
        book = {}
        for code in random.sample(codes, min(len(codes), random.choice((1, 2, 3, 6, 50)))):
            net, long, short = (quantity(random, digits_max) for _ in range(3))
            if chance(random, gross_share):
                long = -1 if chance(random, 0.01) else abs(long)
                book[code] = Quantities(random.choice((0, net)), long, random.choice((0, abs(short))))
            else:
                book[code] = Quantities(net)
        return book
