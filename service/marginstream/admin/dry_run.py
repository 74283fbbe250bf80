"""Finds what some changes would do to the workers' books, by applying them to copies. It writes nothing."""

from collections.abc import Hashable, Iterable, Sequence
from datetime import UTC, datetime

from marginstream.admin.left_out import LeftOut
from marginstream.admin.live_books import live_books
from marginstream.book import Book
from marginstream.errors import InputError
from marginstream.kafka import topics
from marginstream.kafka.cluster import Cluster
from marginstream.kafka.partitioner import partition_of
from marginstream.kafka.publisher import Keyed, sent_events
from marginstream.messages import AccountId, Break, Refusal, Snapshot, encode, read_change
from marginstream.messages.times import format_stamp, microseconds
from marginstream.methods import Version
from marginstream.parameters import Loader


class DryRun:
    """Codes and descriptions are matched under `version` if it is given, and otherwise under the sets in force."""

    def __init__(self, cluster: Cluster, loader: Loader, version: Version | None) -> None:
        self.has_state = False
        # The last message about each position and cut-off.
        self.breaks: dict[Hashable, Break] = {}
        self.new_accounts: list[AccountId] = []
        # The changes that would have no effect, each with the cause.
        self.unapplied: list[tuple[AccountId, str]] = []
        self._cluster, self._loader, self._given = cluster, loader, version
        self._versions: dict[str, Version] = {}

    async def run(self, records: Sequence[Keyed], left_out: LeftOut | None, *, flatten: bool) -> None:
        keyed = [(key, payload) for key, payload in records if key]
        houses = {AccountId.split(key.decode()).house for key, _ in keyed}
        async for partition, count, book, summary, snapshots_needed_from in live_books(self._cluster):
            self.has_state = True
            for house in houses & summary.used.keys():
                book.use(house, self._given or await self._version(house, summary.used[house].version))
            own = [record for record in keyed if partition_of(record[0], count) == partition]
            flat = left_out.take(book, snapshots_needed_from) if left_out else []
            self._apply(book, [*own, *((one.account_id().key(), encode(one)) for one in flat if flatten)])
        if not self.has_state:
            self._apply(Book(every_house=self._given), keyed)

    def _apply(self, book: Book, records: Iterable[tuple[bytes, bytes]]) -> None:
        known, now = {account.key for account in book.accounts}, datetime.now(UTC)
        for key, payload in records:
            name = AccountId.split(key.decode())
            if key not in known:
                known.add(key)
                self.new_accounts.append(name)
            if isinstance(refusal := book.take(payload, key, arrival_ms=microseconds(now) // 1000), Refusal):
                self.unapplied.append((name, f"would be rejected as {refusal.reason}: {refusal.detail}"))
                continue
            (change, stamp), account = read_change(payload), book.open(name)
            assert not isinstance(account, tuple)
            if isinstance(change, Snapshot) and (stamp, change.revision) < (account.cutoff, account.snapshot_revision):
                in_force = f"{format_stamp(account.cutoff)}, revision {account.snapshot_revision}"
                self.unapplied.append((name, f"would be ignored, since the account has a snapshot of {in_force}"))
        for one in book.report(now).breaks:
            self.breaks[one.account_id(), one.instrument, one.gross, one.cutoff] = one

    async def _version(self, house: str, name: str) -> Version:
        if name not in self._versions:
            cluster = self._cluster
            async with cluster.admin() as admin:
                exists = await topics.readable_partition_counts(admin, cluster, [cluster.parameter_files])
            events = [one for one in await sent_events(cluster) if one.version == name] if exists else []
            try:
                if not events:
                    raise InputError("has no event for it", cluster.parameter_files)
                self._versions[name] = (await self._loader.load(events[-1])).version
            except (InputError, OSError) as error:
                cause = f"version {name} of {house}, which is in force, cannot be loaded: {error}"
                raise InputError(f"{cause}. Give a copy of it with -p") from None
        return self._versions[name]
