"""The two synthetic parameter sets between which the demo alternates. They have the same instruments and prices."""

import asyncio
import shutil
from datetime import date
from pathlib import Path

from marginstream.kafka.cluster import Cluster
from marginstream.kafka.publisher import send_event
from marginstream.messages import DEFAULT_HOUSE
from marginstream.methods import Version
from marginstream.parameters import load_local, make_event
from marginstream.synthetic import write_var
from marginstream.synthetic.var.dataset import latest_close_in_tokyo

# Each set is in a folder of this name.
SET_NAMES = ("first", "second")
HOUSE_RULES = """\
[house_rules]
# A loss-cut is asked for when equity has fallen to 80% of margin.
loss_cut_at = 1.25

[[house_rules.limits]]
max_order = 500
"""


def ignore(_: str) -> None:
    pass


class ParameterSets:
    def __init__(self, cluster: Cluster, folder: Path) -> None:
        self._cluster = cluster
        # The set that was published last comes last.
        self._folders = [folder / name for name in SET_NAMES]
        self._dates: dict[Path, date] = {}

    @property
    def folder(self) -> Path:
        """The folder of the synthetic day that was published last."""
        return self._folders[-1]

    @property
    def business_date(self) -> date:
        return self._dates[self.folder]

    def load(self) -> list[Version]:
        """Returns the sets of the present business date, with the one that was published last at the end."""
        folders = (one for one in self._folders if self._dates.get(one) == self.business_date)
        return [load_local([one / "parameters"], warn=ignore, note=ignore) for one in folders]

    async def publish_next(self) -> None:
        await asyncio.to_thread(self._write, self._folders[0])
        self._folders.append(self._folders.pop(0))
        event = make_event(
            [str(self.folder / "parameters")], house=DEFAULT_HOUSE, options={}, date=None, cycle=None, update_of=None,
            warn=ignore, note=ignore,
        )  # fmt: skip
        await send_event(self._cluster, event)

    def _write(self, folder: Path) -> None:
        """Dates the set by the latest close. An earlier set is out of date, and a later one's prices hide quotes."""
        if self._dates.get(folder) != (day := latest_close_in_tokyo()):
            shutil.rmtree(folder / "parameters", ignore_errors=True)
            write_var(folder, "small", SET_NAMES.index(folder.name) + 1, day)
            (folder / "parameters" / "house-rules.toml").write_text(HOUSE_RULES)
            self._dates[folder] = day
