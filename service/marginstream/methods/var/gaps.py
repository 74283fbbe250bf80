"""Decides which portfolios are incomplete because of something that a parameter set lacks, and words the reason.

A file is *suspect* if it may not say all that is in force: it is out of date, or some of its records were skipped.
"""

from collections.abc import Mapping, Sequence
from fractions import Fraction

import numpy as np

from marginstream.methods.var.add_on import AddOn, Place
from marginstream.methods.var.as_var import Alternative
from marginstream.methods.var.catalogue import Catalogue
from marginstream.methods.var.files import ParameterFile, Thresholds, Vpf
from marginstream.methods.var.rules import Assumed, Gap, Positions, is_option, listed
from marginstream.methods.var.scenarios import ABSENT, Scenarios
from marginstream.methods.var.stress import Stress
from marginstream.methods.var.unlisted import multiplier_bounds

# This gives the reason why each suspect file is suspect.
SuspectFiles = Mapping[ParameterFile, str]


def threshold_gaps(
    lots: Sequence[Fraction], unlisted: Sequence[Fraction], thresholds: Thresholds, apf_is_suspect: bool
) -> Gap:
    """Returns the gaps that could affect one group's add-on.

    `lots` are its converted futures and options, and `unlisted` is the most that instruments which the APF lacks could
    add to each. The true thresholds of a suspect APF are unknown, and are taken to be at least half of those given.
    """
    gaps = Gap.NONE
    sums = (lots[0] + lots[1], unlisted[0] + unlisted[1]), *zip(lots, unlisted, strict=True)
    for (known, further), threshold in zip(sums, thresholds, strict=True):
        if threshold and further and abs(known) + further > threshold:
            gaps |= Gap.APF_INSTRUMENT
        if threshold and apf_is_suspect and 2 * (abs(known) + further) > threshold:
            gaps |= Gap.APF
    return gaps


class Gaps:
    def __init__(
        self,
        catalogue: Catalogue,
        silos: Sequence[str],
        row_silos: Sequence[int],
        vpf: Vpf,
        historical: Scenarios,
        as_var: Alternative,
        add_on: AddOn | None,
        stress: Stress | None,
        suspect_files: SuspectFiles,
    ) -> None:
        self._instruments = catalogue.instruments
        self._silos = silos
        self._vpf = vpf
        self._add_on = add_on
        self._stress = stress
        self._suspect_files = suspect_files
        self._unlimited = sorted({path[-1] for path, group in as_var.groups.items() if not group.has_ratio})
        self.apf_is_suspect = add_on is not None and add_on.apf in suspect_files
        self.bounds = multiplier_bounds(catalogue, add_on, historical) if add_on else {}

        # These are the rows whose VaR margin rests on a suspect file, and the reasons in each silo.
        self.suspect_rows = np.zeros(len(row_silos), np.bool_)
        self._causes: list[dict[str, None]] = [{} for _ in silos]
        silo_of = np.array(row_silos, np.int64)
        for bpf in catalogue.bpfs:
            for cause in filter(None, (suspect_files.get(vpf), suspect_files.get(bpf))):
                rows = [catalogue.rows[instrument.code] for instrument in bpf.instruments]
                self.suspect_rows[rows] = True
                for silo in np.unique(silo_of[rows]).tolist():
                    self._causes[silo][cause] = None

        stressed = set(silo_of[stress.scenarios.table_numbers != ABSENT].tolist()) if stress else set()
        # By silo: a portfolio whose stress loss exceeds its other charges by more than this may owe more SAM.
        self.sam_incomplete_from = [
            self._sam_incomplete_from(name, silo in stressed) for silo, name in enumerate(silos)
        ]

    def _sam_incomplete_from(self, silo: str, is_stressed: bool) -> int | None:
        if self._stress is None:
            return None
        spf = self._stress.spf
        if silo in spf.thresholds:
            return spf.thresholds[silo] // 2 if spf in self._suspect_files else None
        if not is_stressed:
            return None
        # The silo's own threshold is missing, and is taken to be no lower than the lowest of the others.
        lowest = min(spf.thresholds.values(), default=0)
        return lowest // 2 if spf in self._suspect_files else lowest

    def in_add_on(self, net: Positions) -> Gap:
        if self._add_on is None:
            return Gap.NONE
        lots = self._add_on.converted(net)
        unlisted: dict[Place, list[Fraction]] = {}
        for row, quantity in net:
            for place, bound in self.bounds.get(row, {}).items():
                sides = unlisted.setdefault(place, [Fraction(), Fraction()])
                sides[is_option(self._instruments[row])] += abs(quantity) * bound
        gaps, nothing = Gap.NONE, [Fraction(), Fraction()]
        for place in lots.keys() | unlisted.keys():
            thresholds = self._add_on.thresholds(place.group)
            gaps |= threshold_gaps(
                lots.get(place, nothing), unlisted.get(place, nothing), thresholds, self.apf_is_suspect
            )
        return gaps

    def reason(self, silo: int, assumed: Assumed, gaps: Gap, unstressed_count: int) -> str | None:
        """Says why a portfolio is incomplete, or returns None. The SPF lacks `unstressed_count` of its positions."""
        causes = list(self._causes[silo]) if Gap.VAR_FILE in gaps else []
        if Assumed.UNLIMITED_CREDIT in assumed:
            causes.append(
                f"the inter-commodity credit has no limit, as {self._vpf.name} has no ASRATIO record for "
                f"{listed(self._unlimited)}"
            )
        if self._add_on and Gap.APF_INSTRUMENT in gaps:
            causes.append(
                f"the add-on leaves out instruments that {self._add_on.apf.name} does not list, and with them the "
                "account could pass a threshold"
            )
        if self._add_on and Gap.APF in gaps:
            causes.append(f"the add-on is in doubt: {self._suspect_files[self._add_on.apf]}")
        if self._stress and Gap.SPF in gaps:
            spf = self._stress.spf
            if self._silos[silo] not in spf.thresholds:
                causes.append(f"the stress add-on is left out, as {spf.name} has no threshold for {self._silos[silo]}")
            if spf in self._suspect_files:
                causes.append(f"the stress add-on is in doubt: {self._suspect_files[spf]}")
        if self._stress and unstressed_count:
            causes.append(self._stress.unlisted_reason(unstressed_count))
        return "; ".join(causes) or None
