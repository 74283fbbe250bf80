"""The elements of SPAN XML that are read and written."""

from decimal import Decimal
from typing import Literal, NamedTuple

import numpy as np
from msgspec import field
from numpy.typing import NDArray

from marginstream.formats.span.values import NO_PERIOD
from marginstream.formats.span.xml.schema import Currency, Date, Element, Fixed, Period
from marginstream.methods.span.files import ONE, ZERO, Side

ROOT = "spanFile"

_CONTRACT_NOTES = "t fdot ldot intrRate tick venue "


class RiskArray(Element, kw_only=True):
    rate_id: int = field(name="r")
    losses: list[Fixed] = field(name="a")
    delta: Fixed = field(name="d")


class ScanRate(Element, kw_only=True):
    IGNORED = (
        "priceScanPct volScan volScanPct priceScanDown priceScanDownPct volScanDown volScanDownPct quoteInOptTerms"
    )

    rate_id: int = field(name="r")
    range: Decimal | None = field(name="priceScan", default=None)


class Underlying(Element, kw_only=True):
    IGNORED = "s i legPriceFlag legPrice type"

    exchange: str = field(name="exch", default="")
    family_id: int = field(name="pfId")
    contract_id: int = field(name="cId")


class Outright(Element, kw_only=True):
    """A future, a physical or a combination."""

    IGNORED = _CONTRACT_NOTES + "alias priceType d v volType val dvas fDeliv lDeliv undC sprCharge haircut haircutRsv"

    id: int | None = field(name="cId", default=None)
    period: Period = field(name="pe", default=Period(NO_PERIOD))
    price: Fixed | None = field(name="p", default=None)
    value_factor: Decimal | None = field(name="cvf", default=None)
    delta_scale: Decimal | None = field(name="sc", default=None)
    expires: str = field(name="setlDate", default="")
    scan_rates: list[ScanRate] = field(name="scanRate", default=[])
    arrays: list[RiskArray] = field(name="ra", default=[])


class Option(Element, kw_only=True):
    IGNORED = "alias priceType volType val pq svf"

    id: str = field(name="cId", default="")
    right: Literal["C", "P"] = field(name="o")
    strike: Fixed = field(name="k")
    price: Fixed | None = field(name="p", default=None)
    # Margins take the composite delta of the array instead.
    own_delta: str = field(name="d", default="")
    volatility: str = field(name="v", default="")
    value_factor: Fixed | None = field(name="cvf", default=None)
    delta_scale: Fixed | None = field(name="sc", default=None)
    arrays: list[RiskArray] = field(name="ra", default=[])


class OptionRun(NamedTuple):
    """Options that `plain_options` has read. The lines in `rows` count from `line`."""

    rows: NDArray[np.int64]
    line: int


class OptionSeries(Element, kw_only=True):
    IGNORED = _CONTRACT_NOTES + "alias v volType volSrc seriesSetlMeth svf refPriceFlag refPrice divRate"

    period: Period = field(name="pe")
    value_factor: Decimal | None = field(name="cvf", default=None)
    delta_scale: Decimal | None = field(name="sc", default=None)
    expires: str = field(name="setlDate", default="")
    underlying: Underlying | None = field(name="undC", default=None)
    scan_rates: list[ScanRate] = field(name="scanRate", default=[])
    options: list[Option | OptionRun] = field(name="opt", default=[])


class Family(Element, kw_only=True):
    IGNORED = (
        "domain specs group alias name exercise contractSize uomQty uom eqPosFactor isVariableTick notionAmt priceDl "
        "priceFmt cab priceModel useOTCRounding positionsAllowed undPf"
    )

    id: int = field(name="pfId")
    code: str = field(name="pfCode")
    currency: Currency | None = None
    value_factor: Decimal | None = field(name="cvf", default=None)
    strike_locator: int | None = field(name="strikeDl", default=None)
    strike_alignment: str = field(name="strikeFmt", default="")
    quotation: str = field(name="priceMeth", default="")
    valuation: str = field(name="valueMeth", default="EQTY")
    settlement: str = field(name="setlMeth", default="")
    physicals: list[Outright] = field(name="phy", default=[])
    futures: list[Outright] = field(name="fut", default=[])
    combinations: list[Outright] = field(name="cmb", default=[])
    series: list[OptionSeries] = field(default=[])


class Exchange(Element, kw_only=True):
    """An exchange's product families. Their fields are named after their product types."""

    IGNORED = "name"

    code: str = field(name="exch")
    PHY: list[Family] = field(name="phyPf", default=[])
    FUT: list[Family] = field(name="futPf", default=[])
    OOP: list[Family] = field(name="oopPf", default=[])
    OOF: list[Family] = field(name="oofPf", default=[])
    OOE: list[Family] = field(name="ooePf", default=[])
    CMB: list[Family] = field(name="cmbPf", default=[])
    OOC: list[Family] = field(name="oocPf", default=[])


class Rule(Element, kw_only=True):
    """An element in which an undeclared child may be a rule, and so goes in `unknown` rather than into a warning."""


class Rate(Element, kw_only=True):
    rate_id: int = field(name="r")
    value: Decimal = field(name="val")


class Rates(Element, kw_only=True):
    rates: list[Rate] = field(name="rate", default=[])


class Tier(Rule, kw_only=True):
    IGNORED = "scanRate"

    number: int = field(name="tn")
    first: Period | None = field(name="sPe", default=None)
    last: Period | None = field(name="ePe", default=None)
    rates: list[Rate] = field(name="rate", default=[])


class Tiers(Element, kw_only=True):
    tiers: list[Tier] = field(name="tier")


class Leg(Rule, kw_only=True):
    commodity: str = field(name="cc")
    tier: int | None = field(name="tn", default=None)
    period: Period | None = field(name="pe", default=None)
    side: Side = field(name="rs")
    ratio: Decimal = field(name="i")
    rates: list[Rate] = field(name="rate", default=[])


class DeltaSpread(Rule, kw_only=True):
    priority: int = field(name="spread")
    type: str = field(name="spreadType", default="DEFAULT")
    method: str = field(name="chargeMeth")
    rates: list[Rate] = field(name="rate", default=[])
    tier_legs: list[Leg] = field(name="tLeg", default=[])
    period_legs: list[Leg] = field(name="pLeg", default=[])


class ScanningLeg(Rule, kw_only=True):
    commodity: str = field(name="cc")
    is_target: bool = field(name="isTarget", default=False)
    required: bool = field(name="isRequired", default=True)
    ratio: Decimal = field(name="i", default=ONE)


class ScanningSpread(Rule, kw_only=True):
    # Apportioning moves risk between the legs' reports, and does not change the sum.
    IGNORED = "apportionRisk"

    priority: int = field(name="spread")
    target_required: bool | None = field(name="isTargetReq", default=None)
    legs_min: int = field(name="numLegsReq", default=2)
    currency_risk: bool = field(name="applyFxRisk", default=False)
    rates: list[Rate] = field(name="rate")
    legs: list[ScanningLeg] = field(name="sLeg")


class Spreads(Element, kw_only=True):
    by_delta: list[DeltaSpread] = field(name="dSpread", default=[])
    by_scanning: list[ScanningSpread] = field(name="sSpread", default=[])


class SpotRate(Element, kw_only=True):
    rate_id: int = field(name="r")
    period: Period = field(name="pe")
    spread_rate: Decimal = field(name="sprd")
    outright_rate: Decimal = field(name="outr")


class Adjustment(Element, kw_only=True):
    rate_id: int = field(name="r")
    base_id: int = field(name="baseR")
    factor: Decimal = field(name="val")


class Link(Rule, kw_only=True):
    IGNORED = "pfCode pfType arrayPrecision"

    exchange: str = field(name="exch")
    family_id: int = field(name="pfId")
    delta_scale: Decimal = field(name="sc", default=ONE)
    combination_method: str = field(name="cmbMeth", default="")
    basis_risk: bool = field(name="applyBasisRisk", default=False)
    delta_method: str = field(name="oopDeltaMeth", default="")


class ScanPoint(Element, kw_only=True):
    # The arrays already include the weight.
    IGNORED = "priceScanDef volScanDef weight"

    point: int
    paired: int = field(name="pairedPoint")


class Points(Element, kw_only=True):
    IGNORED = "deltaPointDef"

    rate_id: int = field(name="r", default=1)
    points: list[ScanPoint] = field(name="scanPointDef", default=[])


class CombinedCommodity(Rule, kw_only=True):
    IGNORED = (
        "name group contractSize uomQty uom vmClass vmRate intrRate limitSubAccountOffset limitArraysTo16Points "
        "rateTiers"
    )

    code: str = field(name="cc")
    concentration: Decimal = field(name="concScaleUp", default=ZERO)
    currency: Currency
    risk_exponent: int = field(name="riskExponent", default=0)
    cap_option_value: bool = field(name="capAnov", default=False)
    processing: str = field(name="procMeth", default="NORMAL")
    price_risk: str = field(name="wfprMeth", default="NORMAL")
    spot_method: str = field(name="spotMeth", default="NORMAL")
    short_option_method: str = field(name="somMeth", default="GROSS")
    combination_method: str = field(name="cmbMeth", default="NONE")
    margin_method: str = field(name="marginMeth", default="SPAN")
    long_option_value: bool = field(name="custUseLov", default=True)
    long_option_percent: Decimal = field(name="useLovPct", default=Decimal(100))
    credit_default: bool = field(name="isCDSScanRisk", default=False)
    binary_arrays: bool = field(name="binaryArrays", default=False)
    points: list[Points] = field(name="pointDef", default=[])
    links: list[Link] = field(name="pfLink", default=[])
    adjustments: list[Adjustment] = field(name="adjRate", default=[])
    scan_tiers: list[Tiers] = field(name="scanTiers", default=[])
    intra_tiers: list[Tiers] = field(name="intraTiers", default=[])
    inter_tiers: list[Tiers] = field(name="interTiers", default=[])
    short_option_tiers: list[Tiers] = field(name="somTiers", default=[])
    spreads: list[DeltaSpread] = field(name="dSpread", default=[])
    spot_rates: list[SpotRate] = field(name="spotRate", default=[])
    basis: Rates | None = field(name="basisRates", default=None)


class Conversion(Element, kw_only=True):
    IGNORED = "hfactor"

    source: Currency = field(name="fromCur")
    target: Currency = field(name="toCur")
    multiplier: Decimal = field(name="factor")


class Requirement(Element, kw_only=True):
    rate_id: int = field(name="r")
    customer: bool = field(name="isCust")
    account_type: str = field(name="acctType")
    maintenance: bool = field(name="isM")
    bond_class: str = field(name="pbc", default="CORE")


class ClearingOrg(Element, kw_only=True):
    IGNORED = (
        "name isNetMargin finalizeMeth lookAheadYears lookAheadDays daysPerYear limitSubAccountOffset "
        "minIntExDeltaPct zeroCurve hvarMarginParams cdsMarginParams"
    )

    code: str = field(name="ec")
    scale_by_contract: bool = field(name="isContractScale", default=False)
    delta_method: str = field(name="oopDeltaMeth", default="PERIOD")
    cap_option_value: bool = field(name="capAnov", default=False)
    long_option_value: bool = field(name="custUseLov", default=True)
    long_option_percent: Decimal = field(name="useLovPct", default=Decimal(100))
    cap_arrays: bool = field(name="capRiskArray", default=False)
    conversions: list[Conversion] = field(name="curConv", default=[])
    requirements: list[Requirement] = field(name="pbRateDef", default=[])
    points: list[Points] = field(name="pointDef", default=[])
    exchanges: list[Exchange] = field(name="exchange")
    commodities: list[CombinedCommodity] = field(name="ccDef")
    super_spreads: Spreads | None = field(name="superSpreads", default=None)
    inter_spreads: Spreads | None = field(name="interSpreads", default=None)


class PointInTime(Element, kw_only=True):
    IGNORED = "setlQualifier time run portfolio"

    date: Date
    settlement: bool = field(name="isSetl", default=True)
    organisations: list[ClearingOrg] = field(name="clearingOrg")


class Document(Element, kw_only=True):
    IGNORED = "spanVersion definitions"

    format: str = field(name="fileFormat", default="4.00")
    created: str = ""
    point_in_time: PointInTime = field(name="pointInTime")
