"""Rebuilds an account as it was at a past time, as `audit --at` does, within limits that protect the desk."""

import asyncio
from collections.abc import Callable
from datetime import datetime, timedelta

from aiokafka.errors import KafkaError

from marginstream.admin.archive import history_of
from marginstream.admin.audit import AccountAt, account_at
from marginstream.admin.audit.versions import without_load_error
from marginstream.book.book import REMEMBER
from marginstream.desk.api.past import PastQuery
from marginstream.desk.view.firms import Firms
from marginstream.desk.web.refusals import Refused
from marginstream.errors import InputError
from marginstream.kafka.cluster import Cluster
from marginstream.messages import AccountId
from marginstream.parameters import Loader

TIME_LIMIT_S = 120


class PastAccounts:
    """Each question gets a loader of its own from `new_loader`, so that old parameters do not stay in memory."""

    def __init__(
        self,
        cluster: Cluster,
        new_loader: Callable[[], Loader],
        archive: str | None = None,
        remember: timedelta = REMEMBER,
    ) -> None:
        self._cluster, self._new_loader, self._archive, self._remember = cluster, new_loader, archive, remember
        self._running = asyncio.Lock()

    async def find(self, query: PastQuery, firms: Firms) -> AccountAt:
        """The account need not be on the desk, since it may have been closed since."""
        if (name := AccountId.checked(*query.account_id())) is None:
            raise Refused(400, "no account can have these names")
        # The server lets anyone name the firm "-", which real accounts may have too, and no view stands between here.
        if name.firm not in firms:
            raise Refused(403, "you may not see that firm")
        if self._running.locked():
            raise Refused(503, "another question about the past is being answered", {"Retry-After": "5"})
        try:
            async with self._running, asyncio.timeout(TIME_LIMIT_S) as limit:
                found = await self._from_archive_or_kafka(name, query.at)
        except InputError as error:
            raise Refused(422, str(error)) from None
        except (KafkaError, OSError) as error:
            if limit.expired():
                raise Refused(503, f"the answer takes over {TIME_LIMIT_S} s; use `marginstream audit --at`") from None
            raise Refused(503, f"the desk cannot read the past: {str(error) or 'no answer in time'}") from None
        if firms.is_limited:
            found.reasons = list(map(without_load_error, found.reasons))
        return found

    async def _from_archive_or_kafka(self, name: AccountId, at: datetime) -> AccountAt:
        """The archive is quicker and goes further back, but lacks the last few minutes."""
        loader, causes = self._new_loader(), []
        for archive in dict.fromkeys([self._archive, None]):
            try:
                history = await asyncio.to_thread(history_of, self._cluster, archive)
                return (await account_at(history, loader, name, at, self._remember)).account
            except InputError as error:
                causes.append(str(error))
        raise InputError("; ".join(dict.fromkeys(causes)))
