"""A reference SPAN market as SPAN XML, written apart from the product's declarations."""

from decimal import Decimal
from fractions import Fraction

from tests.properties.span_u2 import EXCHANGE
from tests.reference.span_model import WHOLE, ScanSpread

FAMILIES = {"FUT": "futPf", "OOF": "oofPf", "OOP": "oopPf"}
PRICE_RISK_METHODS = {1: "NORMAL", 2: "SCANRANGE_CAP", 3: "SCANRANGE"}
# The account type's code, and the ids of its maintenance and initial requirements. The arrays are those of id 1.
REQUIREMENTS = {"member": ("M", 2, 3), "hedger": ("H", 4, 5), "speculator": ("S", 6, 7)}


def text(value):
    if isinstance(value, Fraction):
        return format(Decimal(value.numerator) / value.denominator, "f")
    return str(int(value) if isinstance(value, bool) else value)


def tag(name, *children, **fields):
    """The fields come first, then the children."""
    inner = "".join(f"<{field}>{text(value)}</{field}>" for field, value in fields.items())
    return f"<{name}>{inner}{''.join(children)}</{name}>\n"


def rate(value):
    return tag("rate", r=1, val=value)


def xml_text(market):
    products = {contract.product: contract for contract in market.contracts}
    family_ids = {product: number for number, product in enumerate(products, 1)}
    spreads = sorted(market.spreads, key=lambda spread: spread.priority)
    organisation = tag(
        "clearingOrg",
        *(
            tag("curConv", fromCur=pair[0], toCur=pair[1], factor=value)
            for pair, value in market.exchange_rates.items()
        ),
        tag("pbRateDef", r=1, isCust=0, acctType="N", isM=1, pbc="CORE"),
        *(
            tag("pbRateDef", r=number, isCust=1, acctType=code, isM=number == ids[0], pbc="CORE")
            for code, *ids in REQUIREMENTS.values()
            for number in ids
        ),
        tag("exchange", *(family(market, first, family_ids) for first in products.values()), exch=EXCHANGE),
        *(commodity(code, terms, products.values(), family_ids) for code, terms in market.commodities.items()),
        tag("superSpreads", *(inter_spread(spread) for spread in spreads if spread.is_super)),
        tag("interSpreads", *(inter_spread(spread) for spread in spreads if not spread.is_super)),
        ec=EXCHANGE,
        isContractScale=1,
        capAnov=market.caps_option_value,
    )
    moment = tag("pointInTime", organisation, date="20261224", isSetl=1)
    return '<?xml version="1.0"?>\n' + tag("spanFile", moment, fileFormat="4.00", created="202612241710")


def family(market, first, family_ids):
    terms = market.commodities[first.commodity]
    own = [contract for contract in market.contracts if contract.product == first.product]

    def risk(contract):
        return tag("ra", *(f"<a>{text(loss)}</a>" for loss in contract.array), f"<d>{text(contract.delta)}</d>", r=1)

    def scan_rate(contract):
        return tag("scanRate", r=1, priceScan=contract.scan_range)

    def future(each):
        number = market.contracts.index(each)
        return tag("fut", scan_rate(each), risk(each), cId=number, pe=each.period, p=each.price, d=1, sc=each.scale)

    def option(each):
        return tag("opt", risk(each), cId=market.contracts.index(each), o=each.right, k=each.strike, p=each.price, d=0)

    def series(each):
        future = next(
            other for other in market.contracts if (other.commodity, other.period) == (each.commodity, each.period)
        )
        link = tag("undC", exch=EXCHANGE, pfId=family_ids[future.product], cId=market.contracts.index(future))
        options = (option(other) for other in own if other.period == each.period)
        return tag(
            "series", link * (each.type == "OOF"), scan_rate(each), *options, pe=each.option_period, sc=each.scale
        )

    return tag(
        FAMILIES[first.type],
        *(map(future, own) if first.type == "FUT" else map(series, {each.period: each for each in own}.values())),
        pfId=family_ids[first.product],
        pfCode=first.product,
        currency=first.price_currency or terms.currency,
        cvf=first.value_factor,
        valueMeth="EQTY" if first.right and terms.premium_style else "FUT",
    )


def tier(number, bounds, *children):
    return tag("tier", *children, tn=number, **({} if bounds is WHOLE else {"sPe": bounds.first, "ePe": bounds.last}))


def commodity(code, terms, products, family_ids):
    def leg(each):
        if isinstance(each.where, str):
            return tag("pLeg", cc=code, pe=each.where, rs=each.side, i=each.ratio)
        return tag("tLeg", cc=code, tn=each.where, rs=each.side, i=each.ratio)

    # XML has one list of priorities, where the positional layout takes all period spreads first.
    spreads = [each for kind in (terms.period_spreads, terms.tier_spreads) for each in sorted(kind)]
    return tag(
        "ccDef",
        *(
            tag("pfLink", exch=EXCHANGE, pfId=family_ids[each.product], pfCode=each.product, pfType=each.type, sc=1)
            for each in products
            if each.commodity == code
        ),
        *(
            tag("adjRate", r=maintenance, baseR=1, val=terms.adjustments[account_type])
            + tag("adjRate", r=initial, baseR=maintenance, val=terms.initial_ratios[account_type])
            for account_type, (_, maintenance, initial) in REQUIREMENTS.items()
        ),
        tag("scanTiers", *(tier(*each) for each in enumerate(terms.scan_tiers, 1))),
        tag("intraTiers", *(tier(*each) for each in terms.intra_tiers.items())),
        tag("interTiers", *(tier(*each) for each in terms.inter_tiers.items())),
        tag(
            "somTiers", *(tier(n, each, rate(value)) for n, (each, value) in enumerate(terms.minimum_rates.items(), 1))
        ),
        *(
            tag("dSpread", rate(each.rate), *map(leg, each.legs), spread=priority, chargeMeth="F")
            for priority, each in enumerate(spreads, 1)
        ),
        *(
            tag("spotRate", r=1, pe=period, sprd=rates[0], outr=rates[1])
            for period, rates in terms.delivery_rates.items()
        ),
        cc=code,
        currency=terms.currency,
        riskExponent=0,
        capAnov=terms.caps_option_value,
        wfprMeth=PRICE_RISK_METHODS[terms.price_risk_method],
        spotMeth="NORMAL",
        somMeth="MAX" if terms.minimum_on_larger_side else "GROSS",
    )


def inter_spread(spread):
    if isinstance(spread, ScanSpread):
        legs = (
            tag("sLeg", cc=leg.commodity, isTarget=leg == spread.target, isRequired=leg.required, i=leg.ratio)
            for leg in spread.legs
        )
        return tag("sSpread", rate(spread.gain_allowance), *legs, spread=spread.priority, numLegsReq=spread.legs_min)
    legs = (tag("tLeg", cc=leg.commodity, tn=leg.tier, rs=leg.side, i=leg.ratio) for leg in spread.legs)
    return tag("dSpread", rate(spread.rate), *legs, spread=spread.priority, chargeMeth="F" if spread.flat else "W")
