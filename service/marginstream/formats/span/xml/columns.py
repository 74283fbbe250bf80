"""The columns of the table that holds one row for each risk array. Amounts are `Fixed`."""

from marginstream.methods.span.files import NO_PRICE, SCENARIO_COUNT

# The 16 losses come first, and then these columns.
DELTA, RATE_ID, PRICE, STRIKE, RIGHT, VALUE_FACTOR, DELTA_SCALE, LINE, WIDTH = range(SCENARIO_COUNT, SCENARIO_COUNT + 9)
ABSENT = NO_PRICE
