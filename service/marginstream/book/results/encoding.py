"""Says where each field of a MarginResult comes from, for a batch of holdings that have been margined."""

from collections.abc import Sequence
from datetime import datetime
from typing import NamedTuple

from marginstream.book.results.margins import Holdings
from marginstream.book.results.writer import AMOUNT_HOLE, column_hole, write_results
from marginstream.messages import Amount, MarginResult, encode, encode_lines, result_key
from marginstream.messages.accounts import unescape
from marginstream.messages.results import DETAIL_FIELDS
from marginstream.methods import Figures, Outcome, Version
from marginstream.native.packed import Packed

# These are in the order of the columns in `encode_results`.
_NAME, _SILO, _CAUSE, _CHANGE_ID, _OFFSET, _HOUSE_REQUIREMENT = map(column_hole, range(6))


class Origin(NamedTuple):
    """When and where results were computed. `offset` is that of the last message that the book has taken."""

    time: datetime
    partition: int | None
    offset: int | None


def encode_results(
    holdings: Holdings, figures: Figures, house_requirements: Sequence[Amount], version: Version, origin: Origin
) -> Packed:
    """Under house rules, `house_requirements` has an amount for each holding whose margin did not fail."""
    account_keys = [account.key for account, _ in holdings]
    silos = [holding.silo for _, holding in holdings]
    columns = [
        _name_lines(account_keys),
        encode_lines(silos),
        encode_lines([holding.cause for _, holding in holdings]),
        encode_lines([holding.change_id for _, holding in holdings]),
        encode_lines([origin.offset if account.offset is None else account.offset for account, _ in holdings]),
        encode_lines(house_requirements),
    ]
    key_endings = {silo: result_key(b"", silo) for silo in set(silos)}
    keys = [key + key_endings[silo] for key, silo in zip(account_keys, silos, strict=True)]
    templates = [(_template(figures, outcome, version, origin), outcome.decimals) for outcome in figures.outcomes]
    return write_results(keys, templates, figures.outcome_of, figures.amounts, columns)


def _name_lines(account_keys: Sequence[bytes]) -> bytes:
    """Turns the four names in each key into four lines of JSON, by encoding all keys as one string and cutting it."""
    names = encode(b"|".join(account_keys).decode()).decode()
    return unescape(names.replace("|", '"\n"') + "\n").encode()


def _template(figures: Figures, outcome: Outcome, version: Version, origin: Origin) -> MarginResult:
    result = MarginResult(
        house=_NAME,
        firm=_NAME,
        account=_NAME,
        customer=_NAME,
        silo=_SILO,
        currency=outcome.currency,
        status=outcome.status,
        requirement=None,
        parameters=version.name,
        parameters_offset=version.offset,
        business_date=version.parameters.business_date,
        cause=_CAUSE,
        change_id=_CHANGE_ID,
        partition=origin.partition,
        offset=_OFFSET,
        time=origin.time,
        assumed=outcome.assumed,
        reason=outcome.reason,
    )
    if outcome.status != "failed":
        result.requirement = AMOUNT_HOLE
        detail = figures.detail(*[AMOUNT_HOLE] * len(figures.detail.__struct_fields__))
        setattr(result, DETAIL_FIELDS[figures.detail], detail)
        result.house_requirement = None if version.rules is None else _HOUSE_REQUIREMENT
    return result
