"""The wire contract. schemas/ is generated from these structs."""

from marginstream.messages.accounts import AccountId, result_key
from marginstream.messages.changes import AccountType, Change, Collateral, Position, Snapshot, Trade, default_type_of
from marginstream.messages.codec import (
    decode_change,
    decode_event,
    decode_result,
    encode,
    encode_lines,
    read_change,
)
from marginstream.messages.fields import DEFAULT_HOUSE, Amount
from marginstream.messages.instruments import (
    Contract,
    Description,
    Identifier,
    Instrument,
    canonical_strike,
    identifier_of,
    in_words,
)
from marginstream.messages.names import canonical_name
from marginstream.messages.parameters import FileReference, ParameterEvent, version_of
from marginstream.messages.refusal import Refusal
from marginstream.messages.results import (
    DETAIL_FIELDS,
    UNRESOLVED,
    Alert,
    Detail,
    Direction,
    MarginResult,
    Reject,
    RejectReason,
    SpanDetail,
    Status,
    VarDetail,
    detail_field,
    detail_of,
)

__all__ = [
    "DEFAULT_HOUSE",
    "DETAIL_FIELDS",
    "UNRESOLVED",
    "AccountId",
    "AccountType",
    "Alert",
    "Amount",
    "Change",
    "Collateral",
    "Contract",
    "Description",
    "Detail",
    "Direction",
    "FileReference",
    "Identifier",
    "Instrument",
    "MarginResult",
    "ParameterEvent",
    "Position",
    "Refusal",
    "Reject",
    "RejectReason",
    "Snapshot",
    "SpanDetail",
    "Status",
    "Trade",
    "VarDetail",
    "canonical_name",
    "canonical_strike",
    "decode_change",
    "decode_event",
    "decode_result",
    "default_type_of",
    "detail_field",
    "detail_of",
    "encode",
    "encode_lines",
    "identifier_of",
    "in_words",
    "read_change",
    "result_key",
    "version_of",
]
