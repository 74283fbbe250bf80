"""Writes a rebuilt account as a position file in JSCC's layout."""

import csv
import io

from marginstream.admin.audit.rebuilding import Held
from marginstream.formats.positions.columns import ACCOUNT, CODE, DESCRIPTION, GROSS, HEADER, KEY, NAKED, NET
from marginstream.formats.results.writers import as_text
from marginstream.messages import AccountId
from marginstream.methods import DEFAULT_TERMS, Kind, Terms

_COLUMNS = (*ACCOUNT, NET, *NAKED, "ClearingOrganizationID", "ExchangeID", *DESCRIPTION, CODE)


def position_csv(name: AccountId, terms: Terms, positions: list[Held], business_date: str, currency: str) -> bytes:
    """Returns the file. It has columns that JSCC's layout lacks only where that cannot say what the account holds."""
    shared: dict[str, object] = {**dict(zip(KEY, map(as_text, name[1:]), strict=True)), "Currency": currency}
    if terms.account_type != DEFAULT_TERMS.account_type:
        shared["account_type"] = terms.account_type
    records = [shared | _record(held) for held in positions]
    added = [column for column in (*GROSS, "account_type") if any(column in record for record in records)]
    text = io.StringIO()
    csv.writer(text).writerows([HEADER, [business_date if column == "BusinessDate" else "" for column in HEADER]])
    writer = csv.DictWriter(text, [*_COLUMNS, *added])
    writer.writeheader()
    writer.writerows(records)
    return text.getvalue().encode()


def _record(held: Held) -> dict[str, object]:
    net, *gross = (held.quantities.get(kind, 0) for kind in (Kind.NET, Kind.LONG, Kind.SHORT))
    record: dict[str, object] = {NET: net}
    # JSCC's gross columns are not margined beside a net quantity, whereas on the stream both count.
    record |= {column: lots for column, lots in zip(GROSS if net else NAKED, gross, strict=True) if lots}
    if isinstance(held.instrument, str):
        return record | {CODE: as_text(held.instrument)}
    return record | dict(zip((*DESCRIPTION, "ExchangeID"), map(as_text, held.instrument.contract()), strict=False))
