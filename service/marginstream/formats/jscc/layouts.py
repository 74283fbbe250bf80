"""The records of each file, as version 3.0.1 of JSCC's connection specifications lays them out.

The readers, the synthetic files and the field names in errors all come from these declarations.
"""

from collections.abc import Callable
from typing import Any, NamedTuple

from marginstream.formats.jscc import fields
from marginstream.formats.values import compact_date, one_of
from marginstream.messages import canonical_strike

NEWLINE = "\r\n"
LEVELS_MAX = 5


class Field(NamedTuple):
    name: str
    parse: Callable[[str], Any] = fields.name
    # An optional field that is blank, or left off the end of the line, is read as "".
    optional: bool = False


class Record:
    """A type of line: its Record ID, its Record Name, then its fields."""

    def __init__(
        self, record_id: int, name: str, *columns: Field, also_named: str = "", older_form: "Record | None" = None
    ) -> None:
        self.id = str(record_id)
        self.name = name
        self.names = (name, also_named) if also_named else (name,)
        self.fields = columns
        self.older_form = older_form

    def form_of(self, cells: list[str]) -> "Record":
        """Returns the older form if the line starts with a number and has no more fields than that form."""
        older = self.older_form
        if older and cells and cells[0][:1].isdigit() and not any(cells[len(older.fields) :]):
            return older
        return self

    def heading(self) -> str:
        return ",".join(("#Record ID", "Record Name", *(field.name for field in self.fields))) + NEWLINE

    def line(self, *values: object) -> str:
        blanks = [""] * (len(self.fields) - len(values))
        return ",".join((self.id, self.name, *map(str, values), *blanks)) + NEWLINE


LEVEL = Field("Level", optional=True)
GROUP = Field("Aggregation Group")
PARENT = Field("Parent Aggregation Group", optional=True)
TYPE = Field("Type", one_of("OFFSET_LIMIT", "GROUP"))
PARAM_COUNT = Field("Number of Param", fields.count, optional=True)
CODE = Field("Instrument Code", fields.code)
PRODUCT_GROUP = Field("Product Group Code")
PUT_CALL = Field("Put/Call Type", one_of("P", "C"), optional=True)
STRIKE = Field("Strike Price", canonical_strike, optional=True)
METHOD = Field("Calculation Method Flag", one_of("H", "A"))
PRICE_FIELD = Field("Price", fields.decimal)
SCENARIO_ID = Field("Scenario ID")
SCENARIO_TYPE = Field("Scenario Type", one_of("H", "S"))
UNIT_PNL = Field("Unit PnL", fields.integer)
SCENARIO_DELTA = Field("Scenario Delta", fields.delta)
DAY = Field("Date", compact_date)
SILO = Field("Silo")
THRESHOLD_CODE = Field("Threshold Code", one_of("LIQ", "FCON", "OCON"))

_BPL = (LEVEL, GROUP, Field("BPL", fields.count))
_RATIO = (
    LEVEL,
    GROUP,
    PARENT,
    TYPE,
    PARAM_COUNT,
    Field("Param Name 01", optional=True),
    Field("Param Value 01", fields.share, optional=True),
    Field("Param Name 02", optional=True),
    Field("Param Value 02", fields.share, optional=True),
)
_CONTRACT = (
    Field("Product Code"),
    Field("Contract Type", one_of("FUT", "OOF", "OOP")),
    PUT_CALL,
    Field("Contract Period Code"),
    Field("Underlying Period Code", optional=True),
    STRIKE,
)


def levels(multiplier: Callable[[str], Any], name: str = "Adjustment Multiplier") -> list[Field]:
    return [
        Field(f"Level{level} {title}", parse, optional=True)
        for level in range(1, LEVELS_MAX + 1)
        for title, parse in (("Aggregation Group", fields.name), (name, multiplier))
    ]


_TAIL = (Field("Confidence Level", fields.per_cent), Field("Stress Scenario Number", fields.count))
# Files up to 2024-06-07 have one such record, which names no group.
VAR_OF_ALL_GROUPS = Record(0, "VAR", *_TAIL)
VAR = Record(0, "VAR", LEVEL, GROUP, *_TAIL, older_form=VAR_OF_ALL_GROUPS)
# Here and for THRESHOLD, the specification itself has both spellings.
HSRATIO = Record(1, "HSRATIO", *_RATIO, also_named="HSRRATIO")
ASRATIO = Record(2, "ASRATIO", *_RATIO)
VPF = (VAR, HSRATIO, ASRATIO)

BPF_DATE = Record(0, "DATE", DAY, Field("File Type", one_of("S", "I", "E", "N")))
INSTRUMENT = Record(
    1, "INSTRUMENT", CODE, PRODUCT_GROUP, *_CONTRACT, Field("Contract Size", fields.positive), GROUP, METHOD
)
PRICE = Record(2, "PRICE", CODE, PRICE_FIELD)
HSPL = Record(3, "HSPL", CODE, SCENARIO_ID, SCENARIO_TYPE, UNIT_PNL)
BPF_BPL = Record(4, "BPL", *_BPL)
BPF_MULTIPLIER = Record(5, "ADJUSTMULTIPLIER", CODE, *levels(fields.not_negative))
SFR = Record(6, "SFR", PRODUCT_GROUP, Field("Spread Fluctuation Risk", fields.count))
ASPL = Record(7, "ASPL", CODE, SCENARIO_ID, UNIT_PNL, SCENARIO_DELTA)
BPF = (BPF_DATE, INSTRUMENT, PRICE, HSPL, BPF_BPL, BPF_MULTIPLIER, SFR, ASPL)

DATE = Record(0, "DATE", DAY)
APF_BPL = Record(1, "BPL", *_BPL)
APF_THRESHOLD = Record(
    2,
    "THRESHOLD",
    LEVEL,
    GROUP,
    THRESHOLD_CODE,
    Field("Threshold", fields.count),
    Field("System Value", str, optional=True),
    also_named="THRESHOL",
)
APF_RATIO = Record(3, "RATIO", *_RATIO)
APF_MULTIPLIER = Record(
    4, "ADJUSTMULTIPLIER", PRODUCT_GROUP, *_CONTRACT, CODE._replace(optional=True), *levels(fields.decimal)
)
APF = (DATE, APF_BPL, APF_THRESHOLD, APF_RATIO, APF_MULTIPLIER)

SPF_THRESHOLD = Record(1, "THRESHOLD", SILO, Field("Threshold", fields.count), also_named="THRESHOL")
UNITPL = Record(2, "UNITPL", CODE, SCENARIO_ID, UNIT_PNL)
SPF = (DATE, SPF_THRESHOLD, UNITPL)

# All-Instruments-VaR has a header row and no record types. These columns are found by name, among others.
ALL_INSTRUMENTS = (CODE, Field("Margin for 1 Long", fields.integer), Field("Margin for 1 Short", fields.integer))
