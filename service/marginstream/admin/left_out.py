"""Finds the accounts that a position file leaves out, although the workers' book has them holding something."""

from collections import Counter
from datetime import datetime

from marginstream.admin.held_positions import held_by, why_unknown_at
from marginstream.book import Book
from marginstream.book.accounts import Account
from marginstream.formats.positions.model import AccountKey, PositionFile, key_of
from marginstream.messages import Snapshot
from marginstream.messages.times import NEVER, Stamp, microseconds

# A file that leaves out more than this many of a firm's accounts, and more than this share, may have been cut short.
HANDFUL = 5
PERCENT_MAX = 10


class LeftOut:
    """Looks only at the file's firms, and at what their accounts held at its cut-off."""

    def __init__(self, file: PositionFile, house: str, cutoff: datetime, revision: int) -> None:
        # An empty snapshot for each account that one would flatten.
        self.snapshots: list[Snapshot] = []
        # And one for each that seems flat already, but whose positions are in doubt until it has had a snapshot.
        self.resolving: list[Snapshot] = []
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

    def take(self, book: Book, snapshots_needed_from: int = NEVER) -> list[Snapshot]:
        """Takes each partition's book in turn, and returns the snapshots that it adds."""
        stamp, flattening, resolving = (microseconds(self._cutoff), 0), [], []
        for account in book.house(self._house).accounts:
            key, firm = account.id[1:], account.id.firm
            if firm not in self._holding_counts or account.key in book.renamed:
                continue
            # A later snapshot outranks the file, whether or not that lists the account.
            if account.cutoff > stamp:
                continue
            if not held_by(book, account, stamp):
                is_in_doubt = account.reasons or (account.cutoff[0] < snapshots_needed_from and not account.is_closed)
                if is_in_doubt and key not in self._listed and not self._why_kept(account, stamp):
                    resolving.append(self._empty_snapshot(account))
                continue
            self._holding_counts[firm] += 1
            if key in self._listed:
                continue
            if cause := self._why_kept(account, stamp):
                self.kept.append((key, cause))
            else:
                flattening.append(self._empty_snapshot(account))
        self.snapshots += flattening
        self.resolving += resolving
        return flattening + resolving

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

    def _why_kept(self, account: Account, stamp: Stamp) -> str | None:
        if (account.cutoff, account.snapshot_revision) >= (stamp, self._revision):
            return f"it has a snapshot of this cut-off, so give --revision {account.snapshot_revision + 1}"
        return why_unknown_at(account, stamp)

    def _empty_snapshot(self, account: Account) -> Snapshot:
        firm, name, customer = key = account.id[1:]
        self.marked += [key] * account.is_marked
        return Snapshot(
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
