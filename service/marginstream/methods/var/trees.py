"""Arranges aggregation groups as trees, and names the silo that each tree belongs to."""

from collections.abc import Mapping

from marginstream.errors import InputError
from marginstream.methods.var.files import OffsetLimit, Ratio

DEPTH_MAX = 32
_PARENT = "Parent Aggregation Group"


class Tree:
    """The groups that one kind of ratio record defines. A group with no record is a root with no offset limit."""

    def __init__(self, ratios: Mapping[str, Ratio], file: str) -> None:
        self._ratios = ratios
        self._file = file
        self._paths = {group: self._trace(group) for group in ratios}

    def _trace(self, group: str) -> tuple[str, ...]:
        line = self._ratios[group].line
        path = [group]
        while (ratio := self._ratios.get(path[-1])) and ratio.parent:
            if ratio.parent in path:
                raise InputError(
                    f"the groups form a cycle: {' → '.join([*path, ratio.parent])}", self._file, line, _PARENT
                )
            if len(path) == DEPTH_MAX:
                raise InputError(f"{group} is more than {DEPTH_MAX} levels deep", self._file, line, _PARENT)
            path.append(ratio.parent)
        return tuple(reversed(path))

    def require_limits(self) -> None:
        """Refuses a parent with no offset limit, since its children would then offset in full."""
        for group, ratio in self._ratios.items():
            if ratio.parent and self.limit(ratio.parent) is None:
                fault = "is a GROUP, which has no children" if ratio.parent in self._ratios else "has no record"
                raise InputError(f"{ratio.parent}, the parent of {group}, {fault}", self._file, ratio.line, _PARENT)

    def path(self, group: str) -> tuple[str, ...]:
        """Returns the groups from the root down to this one."""
        return self._paths.get(group) or (group,)

    def parent(self, group: str) -> str:
        return ratio.parent if (ratio := self._ratios.get(group)) else ""

    def has_record(self, group: str) -> bool:
        return group in self._ratios

    def limit(self, group: str) -> OffsetLimit | None:
        return ratio.limit if (ratio := self._ratios.get(group)) else None

    def silo(self, group: str) -> str:
        """Returns the root's name up to its first underscore. Securities options (SSO) clear with index products."""
        root = self.path(group)[0]
        name = root.partition("_")[0] or root
        return "IDX" if name == "SSO" else name
