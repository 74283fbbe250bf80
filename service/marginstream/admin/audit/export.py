"""Writes a rebuilt account as a position file in JSCC's layout."""

from msgspec.structs import replace

from marginstream.admin.audit.rebuilding import Held
from marginstream.formats.positions import writer
from marginstream.messages import AccountId
from marginstream.methods import Terms


def position_csv(name: AccountId, terms: Terms, positions: list[Held], business_date: str, currency: str) -> bytes:
    terms, rows = replace(terms, currency=currency), []
    for held in positions:
        code = held.instrument if isinstance(held.instrument, str) else None
        contract = None if isinstance(held.instrument, str) else held.instrument.contract()
        rows.append(writer.PositionRow(name[1:], terms, code, contract, held.quantities))
    return b"".join(writer.position_csv(rows, business_date))
