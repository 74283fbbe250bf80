"""What has changed in a book since it was last saved. `state/` turns this into a changelog entry."""

from dataclasses import dataclass, field


@dataclass
class Unsaved:
    """Accounts are given by their numbers."""

    # An account, a position's key and its new quantity, and then the same three for the next position.
    positions: list[int] = field(default_factory=list)
    # The accounts in which something other than a position, a trade or the funds has changed.
    headers: set[int] = field(default_factory=set)
    # The accounts whose funds have changed.
    funds: set[int] = field(default_factory=set)
    # The accounts whose `forgotten` time has changed.
    forgotten: set[int] = field(default_factory=set)
    # The account and id of each revised trade that has changed or been forgotten.
    revised: set[tuple[int, str]] = field(default_factory=set)
    # By account, the id of each order that has changed or been forgotten.
    orders: dict[int, set[str]] = field(default_factory=dict)
    # The accounts that have been removed.
    removed: set[int] = field(default_factory=set)
    # Whether a message about an order has been taken, which an older release must not go on from. A fill is not one.
    has_orders: bool = False

    def clear(self) -> None:
        for changes in (self.positions, self.headers, self.funds, self.forgotten, self.revised, self.orders):
            changes.clear()
        self.removed.clear()
