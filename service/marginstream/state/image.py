"""One partition of the state topic with its accounts as objects, for those who read it and keep no book."""

import msgspec

from marginstream.kafka.errors import FatalError
from marginstream.state.contents import DELETED, Contents
from marginstream.state.records import AccountRecord, Journal

_decode_account = msgspec.msgpack.Decoder(AccountRecord).decode
_decode_journal = msgspec.msgpack.Decoder(Journal).decode


class Image(Contents):
    def __init__(self, partition_count: int, *, with_trades: bool = True) -> None:
        super().__init__(partition_count, with_trades=with_trades)
        self.accounts: dict[int, AccountRecord] = {}

    def check_whole(self) -> None:
        super().check_whole()
        if len(self.accounts) != self.checkpoint.account_count:
            raise FatalError(DELETED)

    def _apply_account(self, body: bytes) -> None:
        account = _decode_account(body)
        self.accounts[account.head.number] = account

    def _apply_journal_body(self, body: bytes) -> None:
        self._apply_journal(_decode_journal(body))

    def _apply_journal(self, journal: Journal) -> None:
        accounts = self.accounts
        for head in journal.heads:
            if head.number in accounts:
                accounts[head.number].head = head
            else:
                accounts[head.number] = AccountRecord(head, {})
        flat = iter(journal.positions)
        for number, key, quantity in zip(flat, flat, flat, strict=True):
            if (account := accounts.get(number)) is None:
                continue
            if quantity:
                account.positions[key] = quantity
            else:
                account.positions.pop(key, None)
        if self._with_trades:
            self._apply_memory(journal)
        self._apply_common(journal)

    def _apply_memory(self, journal: Journal) -> None:
        for number, time in journal.forgotten.items():
            if number in self.accounts:
                self.accounts[number].forgotten = time
        for number, trade_id, revised in journal.revised:
            if (account := self.accounts.get(number)) is None:
                continue
            if account.revised is None:
                account.revised = {}
            if revised is None:
                account.revised.pop(trade_id, None)
            else:
                account.revised[trade_id] = revised
