"""The amount columns of result files. The header part and the account's columns are those of the position file."""

from marginstream.formats.positions.columns import ACCOUNT

ROW_NAMES = (*ACCOUNT, "Silo")
REQUIREMENT = "MarginRequirement"

# Each column is given with JSCC's Japanese name for it.
VAR = {
    "VaRMargin": ("VaR証拠金額",),
    "Add_onCharge": ("証拠金割増額",),
    REQUIREMENT: ("証拠金所要額",),
    "Ref_VaRMarginWithSign": ("(参考) VaR証拠金額[符号付]",),
    "Ref_NetOptionValue": ("(参考) ネット・オプション価値",),
    "VaRRisk": ("VaRリスク額",),
    "SAM": ("ストレスAdd-on IM",),
}
JSON_NAMES = {"SAM": "Sam"}

# These are in the order of the fields of SpanDetail.
SPAN_COMPONENTS = (
    "ScanRisk",
    "IntraCharge",
    "DeliveryCharge",
    "InterCredit",
    "ShortOptionMinimum",
    "NetOptionValue",
    "Maintenance",
    "Initial",
)
BALANCES = ("LedgerBalance", "OpenTradeEquity", "SecuritiesOnDeposit", "ExcessDeficit")
SPAN = (*SPAN_COMPONENTS, REQUIREMENT)
COMMODITY = "CombinedCommodity"
BY_COMMODITY = (COMMODITY, "Scenario", *SPAN_COMPONENTS[:5], "SpanRisk", *SPAN_COMPONENTS[5:])
