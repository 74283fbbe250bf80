"""The firms that a user may see, and counts that can be read for those firms alone."""

from collections import Counter, defaultdict

from msgspec import Struct

from marginstream.messages import AccountId
from marginstream.messages.names import canonical_name


class Firms(Struct, frozen=True):
    """`names` are canonical, and each stands for that firm at every clearing house. None stands for every firm."""

    names: frozenset[str] | None

    @property
    def is_limited(self) -> bool:
        return self.names is not None

    def __contains__(self, firm: str) -> bool:
        return self.names is None or canonical_name(firm) in self.names

    def __or__(self, other: "Firms") -> "Firms":
        return EVERY_FIRM if self.names is None or other.names is None else Firms(self.names | other.names)


EVERY_FIRM = Firms(None)
NO_FIRM = Firms(frozenset())


class AccountCounts:
    """Counts the accounts of some kind, by firm and clearing house."""

    def __init__(self) -> None:
        self._of_all = Counter[str]()
        self._by_firm = defaultdict[str, Counter[str]](Counter)

    def add(self, account: AccountId, count: int) -> None:
        if count:
            self._of_all[account.house] += count
            self._by_firm[canonical_name(account.firm)][account.house] += count

    def by_house(self, firms: Firms = EVERY_FIRM) -> Counter[str]:
        """Leaves out the clearing houses at which the firms have none."""
        if firms.names is None:
            return +self._of_all
        return sum((self._by_firm[firm] for firm in sorted(firms.names & self._by_firm.keys())), Counter())
