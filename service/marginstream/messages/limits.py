"""Sizes past which input is refused."""

MESSAGE_BYTES_MAX = 8_000_000
NESTING_MAX = 16
NAME_CHARACTERS_MAX = 100
QUANTITY_MAX = 9_999_999_999
# A position is a sum of quantities, and must stay within an int64.
POSITION_MAX = 10**18
AMOUNT_MAX = 999_999_999_999_999
# This bounds a fee too. In billionths, either fits an int64.
PRICE_MAX = 999_999_999
REVISION_MAX = 2**31 - 1
ACCOUNT_INSTRUMENTS_MAX = 50_000
PARAMETER_FILE_BYTES_MAX = 8_000_000_000
PARAMETER_LINE_BYTES_MAX = 64 * 1024
HOUSE_RULES_BYTES_MAX = 2**20
# The gzipped content that one parameter event may carry. Events are kept for ever, and all are read at each start.
EVENT_CONTENT_BYTES_MAX = 16 * 1024
REJECT_PAYLOAD_BYTES_MAX = 64 * 1024
UNPRICED_LISTED_MAX = 100
MARKS_LISTED_MAX = 100
ACCOUNT_TRANSFERS_MAX = 1_000
TRADE_REVISIONS_MAX = 1_000
# How far a change may be stamped ahead of its arrival, which allows for a producer whose clock is fast.
STAMP_AHEAD_MICROSECONDS_MAX = 5 * 60 * 10**6
WORKING_ORDERS_MAX = 2_000
# An order's accepted revisions that wait for one to be confirmed as placed.
UNCONFIRMED_REVISIONS_MAX = 20
