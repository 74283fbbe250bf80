"""What has changed in a book since it was last saved."""


class Unsaved:
    def __init__(self) -> None:
        # Account number, key and new quantity, one after another.
        self.positions: list[int] = []
        # Accounts in which something other than a position or a trade has changed.
        self.heads: set[int] = set()
        # Accounts that have forgotten a trade.
        self.forgot: set[int] = set()
        self.revised: set[tuple[int, str]] = set()

    def clear(self) -> None:
        self.positions.clear()
        self.heads.clear()
        self.forgot.clear()
        self.revised.clear()
