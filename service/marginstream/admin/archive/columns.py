"""The columns of each topic's files: those of every Kafka record, and then the message's main fields."""

from collections.abc import Callable, Sequence
from contextlib import suppress
from decimal import Context, Decimal
from typing import Any, NamedTuple

import msgspec
import pyarrow as pa

from marginstream.admin.history import Record, account_of
from marginstream.messages import (
    AccountId,
    Alert,
    Break,
    Refusal,
    Reject,
    decode_call,
    decode_change,
    decode_control,
    decode_decision,
    decode_event,
    decode_price,
    decode_result,
    decode_valuation,
    in_words,
)

INPUT = "position-changes"

_AMOUNT, _TIME = pa.decimal128(38, 9), pa.timestamp("us", "UTC")
_BILLIONTH, _DIGITS = Decimal("1e-9"), Context(prec=38)
# Any other field is text.
_TYPES = {
    **dict.fromkeys(["time", "due", "updated", "cutoff", "expires", "prices_time"], _TIME),
    **dict.fromkeys(["accepted", "ended", "placed", "accept_cuts"], pa.bool_()),
    **dict.fromkeys(["partition", "offset", "parameters_offset", "prices_offset", "revision", "quantity"], pa.int64()),
    **dict.fromkeys(["filled", "book_lots", "snapshot_lots", "difference"], pa.int64()),
    **dict.fromkeys(["price", "fee", "cash", "securities", "amount", "requirement", "house_requirement"], _AMOUNT),
    **dict.fromkeys(["pnl", "equity", "owed", "excess", "outstanding", "available", "reserved"], _AMOUNT),
    **dict.fromkeys(["threshold", "collateral"], _AMOUNT),
}


class Layout(NamedTuple):
    decode: Callable[[bytes], Any]
    # The fields, with spaces between.
    fields: str
    is_by_account: bool = True


# By the topic's name without its prefix. The workers' messages come first, so that each is archived with its input.
LAYOUTS = {
    "results": Layout(
        decode_result,
        "time silo currency status requirement house_requirement parameters parameters_offset business_date cause"
        " partition offset",
    ),
    "valuations": Layout(
        decode_valuation,
        "time currency status standing cash securities pnl equity owed excess parameters business_date prices_time"
        " prices_offset partition offset",
    ),
    "calls": Layout(
        decode_call, "time due updated business_date currency status state amount outstanding equity owed parameters"
    ),
    "decisions": Layout(
        decode_decision,
        "time id revision accepted ended reason currency available reserved parameters partition offset",
    ),
    "alerts": Layout(
        msgspec.json.Decoder(Alert).decode, "time level direction threshold currency requirement collateral order_id"
    ),
    "breaks": Layout(
        msgspec.json.Decoder(Break).decode, "time cutoff revision instrument gross book_lots snapshot_lots difference"
    ),
    "rejects": Layout(msgspec.json.Decoder(Reject).decode, "reason detail topic partition offset account", False),
    "prices": Layout(decode_price, "time house instrument price", False),
    "controls": Layout(decode_control, "type time house firm account customer level due", False),
    "parameter-files": Layout(decode_event, "house version accept_cuts", False),
    INPUT: Layout(
        decode_change,
        "type time id revision instrument gross quantity price fee order_id cash securities amount currency placed"
        " filled",
    ),
}


def table_of(kind: str, topic_id: str, partition: int, records: Sequence[Record]) -> pa.Table:
    """A field is null where the message lacks it, or cannot be read. The key and the payload are kept as they are."""
    layout = LAYOUTS[kind]
    messages = [_decoded(layout, record.value) for record in records]
    accounts = [
        None
        if not layout.is_by_account
        else AccountId(message.house, message.firm, message.account, message.customer)
        if message
        else account_of(record.key, record.value, is_input=kind == INPUT)
        for record, message in zip(records, messages, strict=True)
    ]
    columns = {
        "account_key": pa.array([name and name.key().decode() for name in accounts], pa.string()),
        "kafka_offset": pa.array([record.offset for record in records], pa.int64()),
        "kafka_time": pa.array([record.arrival_ms for record in records], pa.timestamp("ms", "UTC")),
        "key": pa.array([record.key for record in records], pa.binary()),
        "payload": pa.array([record.value for record in records], pa.binary()),
        "kafka_partition": pa.repeat(pa.scalar(partition, pa.int32()), len(records)),
        "topic_id": pa.repeat(topic_id, len(records)),
    }
    for place, field in enumerate(AccountId._fields if layout.is_by_account else ()):
        columns[field] = pa.array([name and name[place] for name in accounts], pa.string())
    for field in layout.fields.split():
        columns[field] = _array(_values(field, messages), _TYPES.get(field, pa.string()))
    return pa.table(columns)


def _decoded(layout: Layout, payload: bytes | None) -> Any:
    try:
        return layout.decode(payload or b"")
    except (Refusal, ValueError, ArithmeticError, RecursionError):
        return None


def _values(field: str, messages: list[Any]) -> list[Any]:
    if field == "type":
        return [message and message.__struct_config__.tag for message in messages]
    values = [getattr(message, field, None) for message in messages]
    return [value and in_words(value) for value in values] if field == "instrument" else values


def _array(values: list[Any], kind: pa.DataType) -> pa.Array:
    """One value that does not fit its column must not hold up the others."""
    if kind == _AMOUNT:
        values = [value if value is None else _rounded(value) for value in values]
    try:
        return pa.array(values, kind)
    except (ValueError, TypeError, ArithmeticError):
        return pa.array([_if_it_fits(value, kind) for value in values], kind)


def _rounded(amount: int | Decimal) -> Decimal | None:
    """Only a price can have more than nine decimals, and the workers round those away too."""
    with suppress(ArithmeticError):
        if (rounded := Decimal(amount).quantize(_BILLIONTH, context=_DIGITS)).is_finite():
            return rounded
    return None


def _if_it_fits(value: Any, kind: pa.DataType) -> Any:
    with suppress(ValueError, TypeError, ArithmeticError):
        pa.scalar(value, kind)
        return value
    return None
