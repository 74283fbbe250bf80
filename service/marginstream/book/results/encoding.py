"""Says where each field of a MarginResult comes from, for a batch of holdings that have been margined."""

from collections.abc import Iterable, Sequence
from datetime import datetime
from typing import NamedTuple

from marginstream.book.accounts import Account
from marginstream.book.results.margins import Holdings
from marginstream.book.results.writer import AMOUNT_HOLE, column_hole, write_results
from marginstream.messages import AccountId, Amount, MarginResult, encode, encode_lines, result_key
from marginstream.messages.accounts import unescape
from marginstream.messages.results import DETAIL_FIELDS
from marginstream.methods import Figures, Outcome, Version
from marginstream.native.packed import Packed


class Origin(NamedTuple):
    """When and where results were computed. `offset` is that of the last message that the book has taken."""

    time: datetime
    partition: int | None
    offset: int | None
    # That of the clearing house's last expiry.
    controls_offset: int | None = None

    def offset_of(self, account: Account) -> int | None:
        """Returns the offset up to which the account's results cover the input."""
        return self.offset if account.offset is None else account.offset


def encode_results(
    holdings: Holdings, figures: Figures, house_requirements: Sequence[Amount], version: Version, origin: Origin
) -> Packed:
    """Under house rules, `house_requirements` has an amount for each holding whose margin did not fail."""
    account_keys = [account.key for account, _ in holdings]
    silos = [holding.silo for _, holding in holdings]
    # The values that differ from one result to the next, by their field.
    columns = {
        "names": _name_lines(account_keys),
        "silo": encode_lines(silos),
        "cause": encode_lines([holding.cause for _, holding in holdings]),
        "change_id": encode_lines([holding.last_trade and holding.last_trade.id for _, holding in holdings]),
        "offset": encode_lines([origin.offset_of(account) for account, _ in holdings]),
        "house_requirement": encode_lines(house_requirements),
    }
    templates = [(_template(columns, figures, one, version, origin), one.decimals) for one in figures.outcomes]
    key_endings = {silo: result_key(b"", silo) for silo in set(silos)}
    keys = [key + key_endings[silo] for key, silo in zip(account_keys, silos, strict=True)]
    return write_results(keys, templates, figures.outcome_of, figures.amounts, list(columns.values()))


def _name_lines(account_keys: Sequence[bytes]) -> bytes:
    """Turns the four names in each key into four lines of JSON, by encoding all keys as one string and cutting it."""
    names = encode(b"|".join(account_keys).decode()).decode()
    return unescape(names.replace("|", '"\n"') + "\n").encode()


def _template(
    columns: Iterable[str], figures: Figures, outcome: Outcome, version: Version, origin: Origin
) -> MarginResult:
    holes = {field: column_hole(number) for number, field in enumerate(columns)}
    holes |= dict.fromkeys(AccountId._fields, holes.pop("names"))
    if outcome.status == "failed" or version.rules is None:
        del holes["house_requirement"]
    if outcome.status != "failed":
        holes[DETAIL_FIELDS[figures.detail]] = figures.detail(*[AMOUNT_HOLE] * len(figures.detail.__struct_fields__))
    return MarginResult(
        currency=outcome.currency,
        status=outcome.status,
        requirement=None if outcome.status == "failed" else AMOUNT_HOLE,
        parameters=version.name,
        parameters_offset=version.offset,
        business_date=version.parameters.business_date,
        partition=origin.partition,
        time=origin.time,
        assumed=outcome.assumed,
        reason=outcome.reason,
        controls_offset=origin.controls_offset,
        **holes,
    )
