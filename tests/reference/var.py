"""JSCC's margin in exact fractions: slow, plain, and sharing nothing with the product that it judges.

market = VarMarket([folder])
market.margins({"169120019": -3, "169030018": Quantities(long=2)})["IDX"].requirement
"""

from fractions import Fraction
from math import ceil
from typing import NamedTuple

from tests.reference.positions import Quantities
from tests.reference.var_add_ons import add_on_charge, stress_loss
from tests.reference.var_files import VarFiles
from tests.reference.var_gaps import add_on_gaps, stress_gaps
from tests.reference.var_rules import Failure, Rules, split

AMOUNT_DIGITS_MAX = 15


class VarDetail(NamedTuple):
    margin: int
    add_on: int
    sam: int
    signed_margin: int
    net_option_value: int
    risk: int


class VarAmounts(NamedTuple):
    """A failed silo has a reason and no amounts. `reached` names the rules that decided something."""

    status: str
    requirement: int | None
    var: VarDetail | None
    reason: str | None = None
    reached: frozenset = frozenset()


class VarMarket:
    """`paths` are the files, zips and folders of one set. `only` names all the codes that will be held."""

    def __init__(self, paths, *, only=None, add_on="sum"):
        self.files = files = VarFiles(paths, only)
        self.combine = {"sum": sum, "max": max}[add_on]
        self.stress_holds_changes = any(
            files.instruments[code].is_option for code in files.stress_negative & files.instruments.keys()
        )
        self.stressed_silos = set(map(self.silo, files.stressed & files.instruments.keys()))

    def code(self, instrument):
        """The code of a code or of a description as a dict; None if it names no contract, or several."""
        if isinstance(instrument, str):
            return instrument if instrument in self.files.instruments else None
        codes = [
            code
            for code, listed in self.files.instruments.items()
            if (listed.product, listed.type, listed.period, listed.right)
            == (instrument["product"], instrument["type"], instrument["period"], instrument.get("right") or "")
            and Fraction(listed.strike or 0) == Fraction(str(instrument.get("strike") or 0))
            and instrument.get("underlying_period") in (None, "", listed.underlying_period)
        ]
        return codes[0] if len(codes) == 1 else None

    def silo(self, code):
        instrument = self.files.instruments[code]
        tree = self.files.hs_tree if instrument.flag == "H" else self.files.as_tree
        name = tree.lineage(instrument.group)[-1].partition("_")[0]
        return "IDX" if name == "SSO" else name

    def margins(self, positions):
        """{silo: VarAmounts} of {code: a net quantity, or Quantities}. A flat silo is left out."""
        lots = {code: Quantities(q) if isinstance(q, int) else Quantities(*q) for code, q in positions.items()}
        held = {code: quantities for code, quantities in lots.items() if any(quantities)}
        if self.files.only is not None and not held.keys() <= self.files.only:
            raise KeyError(f"not among the instruments read: {sorted(held.keys() - self.files.only)}")
        margins = {}
        for silo, part in split(held, self.silo).items():
            try:
                margins[silo] = self.silo_margin(silo, part)
            except Failure as failure:
                margins[silo] = VarAmounts("failed", None, None, str(failure), frozenset({str(failure)}))
        return margins

    def silo_margin(self, silo, held):
        rules = Rules(self.files, set())
        if any(min(lots.long, lots.short) < 0 for lots in held.values()):
            raise Failure("a gross quantity below zero")
        net = {code: lots.net for code, lots in held.items() if lots.net}
        gross = [({code: 1}, lots.long) for code, lots in held.items() if lots.long]
        gross += [({code: -1}, lots.short) for code, lots in held.items() if lots.short]

        net_margin = rules.signed_margin(net)
        gross_margin = sum(count * max(0, Rules(self.files, set()).signed_margin(lot)) for lot, count in gross)
        margin, signed = max(0, net_margin) + gross_margin, net_margin + gross_margin
        gross_lots = {code: lots.long - lots.short for code, lots in held.items()}
        option_value = rules.option_value(net) + rules.option_value(gross_lots)
        add_on = add_on_charge(rules, net, self.combine)

        gaps = add_on_gaps(self.files, net) | (rules.reached & {"credit with no ASRATIO"})
        gaps |= {f"unknown record in the {kind}" for kind in self.files.with_unknown_records & {"VPF", "BPF"}}

        sam = 0
        if silo in self.files.stress_thresholds or silo in self.stressed_silos:
            loss = sum(n * stress_loss(rules, lots, self.stress_holds_changes) for lots, n in [(net, 1), *gross])
            uncovered = ceil(loss) - margin - add_on
            if silo in self.files.stress_thresholds:
                sam = max(0, uncovered - self.files.stress_thresholds[silo])
            elif uncovered > 0:
                rules.reached.add("stress loss with no threshold")
            gaps |= stress_gaps(self.files, silo, uncovered)
            if not held.keys() <= self.files.stress_pnl.keys():
                gaps.add("not in the SPF")
        status = "incomplete" if gaps else "complete"
        rules.reached.update(gaps)

        detail = VarDetail(margin, add_on, sam, signed, option_value, signed + option_value)
        requirement = margin + add_on + sam
        if max(map(abs, (requirement, *detail))) >= 10**AMOUNT_DIGITS_MAX:
            raise Failure("an amount beyond 15 digits")
        marks = {
            "gross": gross_margin,
            "negative margin": net_margin < 0,
            "SAM on changes" if self.stress_holds_changes else "SAM on values": sam,
            "gross SAM": sam and gross,
            "incomplete": status == "incomplete",
        }
        return VarAmounts(status, requirement, detail, None, frozenset(rules.reached | {*filter(marks.get, marks)}))
