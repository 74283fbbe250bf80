"""Finds the accounts that a position file leaves out, although the workers' book has them holding something."""

from collections import Counter
from datetime import datetime

from marginstream.admin.held_positions import held_by, why_unknown_at
from marginstream.book import Book
from marginstream.formats.positions.model import AccountKey, PositionFile, key_of
from marginstream.messages import Snapshot
from marginstream.messages.times import microseconds

# A file that leaves out more than this many of a firm's accounts, and more than this share, may have been cut short.
HANDFUL = 5
PERCENT_MAX = 10


class LeftOut:
    """Looks only at the file's firms, and at what their accounts held at its cut-off."""

    def __init__(self, file: PositionFile, house: str, cutoff: datetime, revision: int) -> None:
        # An empty snapshot for each account that one would flatten.
        self.snapshots: list[Snapshot] = []
        # Those of these accounts that are marked. Their valuations would be incomplete, since we have no cash for them.
        self.marked: list[AccountKey] = []
        # The other accounts that are left out, each with why workers would not take such a snapshot.
        self.kept: list[tuple[AccountKey, str]] = []
        self._house, self._cutoff, self._revision = house, cutoff, revision
        self._listed = set(map(key_of, file.accounts))
        self._holding_counts = Counter(dict.fromkeys((firm for firm, _, _ in self._listed), 0))

    @property
    def count(self) -> int:
        return len(self.snapshots) + len(self.kept)

    def take(self, book: Book) -> list[Snapshot]:
        """Takes each partition's book in turn, and returns the snapshots that it adds."""
        stamp, count_before = (microseconds(self._cutoff), 0), len(self.snapshots)
        for account in book.house(self._house).accounts:
            firm, name, customer = key = account.id[1:]
            if firm not in self._holding_counts or account.key in book.renamed:
                continue
            # A later snapshot outranks the file, whether or not that lists the account.
            if account.cutoff > stamp or not held_by(book, account, stamp):
                continue
            self._holding_counts[firm] += 1
            if key in self._listed:
                continue
            if (account.cutoff, account.snapshot_revision) >= (stamp, self._revision):
                cause = f"it has a snapshot of this cut-off, so give --revision {account.snapshot_revision + 1}"
                self.kept.append((key, cause))
            elif unknown := why_unknown_at(account, stamp):
                self.kept.append((key, unknown))
            else:
                self.snapshots.append(
                    Snapshot(
                        time=self._cutoff,
                        house=self._house,
                        firm=firm,
                        account=name,
                        customer=customer,
                        revision=self._revision,
                        positions=[],
                        account_type=account.terms.account_type,
                        long_option_value=account.terms.long_option_value,
                        currency=account.terms.currency,
                    )
                )
                self.marked += [key] * account.is_marked
        return self.snapshots[count_before:]

    def why_suspect(self) -> str | None:
        """Says why flattening them all is more likely to be a mistake than the truth, if it is."""
        for firm, count in sorted(Counter(one.firm for one in self.snapshots).items()):
            if count > HANDFUL and count * 100 > PERCENT_MAX * (total := self._holding_counts[firm]):
                return f"would flatten {count:,} of the {total:,} accounts of the firm {firm} that hold something"
        with_customers = {(firm, name) for firm, name, customer in self._listed if customer}
        for one in self.snapshots:
            omnibus = one.firm, one.account
            if one.customer and omnibus not in with_customers and (*omnibus, "") in self._listed:
                return (
                    f"lists the omnibus account {one.account} of the firm {one.firm} without its customers, so it "
                    "would flatten them and let their positions offset each other"
                )
        return None
