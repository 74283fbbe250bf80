import random
from decimal import Decimal as D

import pytest

from marginstream.errors import InputError
from marginstream.formats.span.xml import tree
from marginstream.formats.span.xml.plain_options import runs_of_options
from marginstream.methods.span import build
from marginstream.methods.span.files import NO_PRICE, Conversion, Delivery, InterLeg, IntraLeg, IntraSpread, Tier
from tests.formats.span.margins import margin
from tests.formats.span.typed import contents, linear, read


def array(scan_range, delta=1, rate_id=1):
    return f"<ra><r>{rate_id}</r>{''.join(f'<a>{loss}</a>' for loss in linear(scan_range))}<d>{delta}</d></ra>"


def rate(value):
    return f"<rate><r>1</r><val>{value}</val></rate>"


def requirement(rate_id, code, maintenance):
    return (
        f"<pbRateDef><r>{rate_id}</r><isCust>1</isCust><acctType>{code}</acctType><isM>{maintenance}</isM></pbRateDef>"
    )


FILE = f"""<?xml version="1.0"?>
<spanFile><fileFormat>4.00</fileFormat><pointInTime><date>20270215</date><isSetl>1</isSetl>
<clearingOrg><ec>CME</ec><name>Name</name><isContractScale>1</isContractScale>
<curConv><fromCur>EUR</fromCur><toCur>USD</toCur><factor>1.1</factor></curConv>
{requirement(1, "H", 1)}{requirement(2, "S", 1)}{requirement(3, "S", 0)}
<exchange><exch>CBT</exch>
<futPf><pfId>1</pfId><pfCode>C</pfCode><currency>USD</currency><cvf>50</cvf>
<fut><cId>7</cId><pe>20270300</pe><p>4.5</p><sc>0.2</sc><scanRate><r>1</r><priceScan>1500</priceScan></scanRate>
{array(1500)}</fut></futPf>
<futPf><pfId>2</pfId><pfCode>S</pfCode><fut><cId>7</cId><pe>202705</pe>{array(2400)}</fut></futPf>
<oofPf><pfId>3</pfId><pfCode>C</pfCode><cvf>5000</cvf><strikeDl>2</strikeDl><valueMeth>EQTY</valueMeth>
<series><pe>202702W4</pe><sc>1</sc><undC><exch>CBT</exch><pfId>1</pfId><cId>7</cId></undC>
<opt><cId>1</cId><o>C</o><k>4.25</k><p>0.125</p><d>0.9</d><v>0.2</v>{array(300, 0.5)}</opt>
<opt><o>P</o><k>-1</k>{array(600, -0.25)}</opt>
<opt><o>P</o><k>5</k><p>2</p><cvf>10</cvf><sc>3</sc>{array(900)}{array(990, rate_id=9)}</opt>
</series></oofPf></exchange>
<ccDef><cc>C</cc><currency>USD</currency><riskExponent>0</riskExponent><wfprMeth>SCANRANGE_CAP</wfprMeth>
<pfLink><exch>CBT</exch><pfId>1</pfId><sc>4</sc></pfLink><pfLink><exch>CBT</exch><pfId>3</pfId><sc>4</sc></pfLink>
<adjRate><r>2</r><baseR>1</baseR><val>1.2</val></adjRate><adjRate><r>3</r><baseR>2</baseR><val>1.1</val></adjRate>
<intraTiers><tier><tn>0</tn></tier><tier><tn>1</tn><sPe>202703</sPe><ePe>202712</ePe></tier></intraTiers>
<somTiers><tier><tn>0</tn>{rate(25)}</tier></somTiers>
<dSpread><spread>2</spread><chargeMeth>F</chargeMeth>{rate(70)}
<tLeg><cc>C</cc><tn>1</tn><rs>A</rs><i>1</i></tLeg><pLeg><cc>C</cc><pe>202705</pe><rs>B</rs><i>2</i></pLeg></dSpread>
<spotRate><r>1</r><pe>202703</pe><sprd>5</sprd><outr>40</outr></spotRate></ccDef>
<ccDef><cc>S</cc><currency>USD</currency><pfLink><exch>CBT</exch><pfId>2</pfId><sc>1</sc></pfLink></ccDef>
<interSpreads><dSpread><spread></spread><chargeMeth></chargeMeth><rate><r></r><val></val></rate></dSpread>
<dSpread><spread>1</spread><chargeMeth>W</chargeMeth>{rate(0.55)}
<tLeg><cc>C</cc><tn>0</tn><rs>A</rs><i>2</i></tLeg><tLeg><cc>S</cc><tn>0</tn><rs>B</rs><i>1</i></tLeg></dSpread>
</interSpreads></clearingOrg></pointInTime></spanFile>
"""


def changed(old="", new=""):
    assert old in FILE
    return FILE.replace(old, new, 1).encode()


def house(old="", new=""):
    return read(changed(old, new)).complexes[0]


@pytest.fixture(params=["by event", "in bulk"])
def either_way(request, monkeypatch):
    if request.param == "in bulk":
        monkeypatch.setattr(tree, "KERNEL_FROM_BYTES", 0)


def test_rules():
    found = house()
    corn = found.commodities[0]
    assert found.conversions == (Conversion("EUR", "USD", D("1.1")),)
    assert (corn.intra_tiers, corn.deliveries) == ((Tier(1, "202703", "202712"),), (Delivery("202703", 5, 40),))
    assert corn.intra_spreads == (IntraSpread(70, (IntraLeg("A", 1, 1), IntraLeg("B", 2, period="202705"))),)
    assert (corn.short_option_rate, corn.price_risk, corn.unsupported) == (25, 2, "")
    # The file has no member's rate, so members pay the highest.
    assert (corn.maintenance_factors, corn.initial_ratios) == ((D("1.2"), 1, D("1.2")), (D("1.1"), 1, D("1.1")))
    [spread] = found.inter_spreads
    assert (spread.rate, spread.legs) == (D("0.55"), (InterLeg("C", "A", 2), InterLeg("S", "B")))
    assert house(rate(0.55), rate(55)).inter_spreads == found.inter_spreads


def test_contracts(either_way):
    found = house()
    contracts = found.contracts
    series = [found.series[place] for place in contracts.series]
    assert [(each.period, each.futures_period, each.value_factor, each.delta_scale) for each in series] == [
        ("202703", "202703", 50, D("0.2")),
        ("202705", "202705", None, 1),
        ("202702W4", "202703", 5000, 1),
        ("202702W4", "202703", 5000, 1),
        ("202702W4", "202703", 10, 3),
    ]
    assert series[0].scan_range == 1500
    losses = [
        [loss * 10**each.array_exponent for loss in row]
        for row, each in zip(contracts.arrays.tolist(), series, strict=True)
    ]
    assert losses == [linear(scan_range) for scan_range in (1500, 2400, 300, 600, 900)]
    assert (contracts.deltas[2:4].tolist(), series[2].delta_exponent) == ([50, -25], -2)
    assert (contracts.prices[2:4].tolist(), series[2].price_exponent) == ([125, NO_PRICE], -3)
    assert contracts.strikes[2:].tolist() == [4_250_000_000, -(10**9), 5 * 10**9]
    assert (contracts.rights.tolist(), contracts.lines.tolist()) == ([0, 0, 1, 2, 2], [8, 10, 13, 14, 15])


def test_without_contract_scales_the_link_gives_them():
    assert {each.delta_scale for each in house("<isContractScale>1", "<isContractScale>0").series} == {4, 1}


def test_scanning_based_super_spread():
    legs = "<sLeg><cc>C</cc><isTarget>1</isTarget></sLeg><sLeg><cc>S</cc><isRequired>0</isRequired><i>2</i></sLeg>"
    given = (
        f"<superSpreads><sSpread><spread>9</spread><numLegsReq>1</numLegsReq>{rate(0.9)}{legs}</sSpread></superSpreads>"
    )
    spread = house("<interSpreads>", given + "<interSpreads>").inter_spreads[0]
    assert (spread.is_super, spread.rate, spread.legs_min, spread.target) == (True, D("0.9"), 1, InterLeg("C"))
    assert spread.legs[1] == InterLeg("S", ratio=2, required=False)


def test_plain_options_are_read_in_bulk():
    [(start, end, rows)] = runs_of_options(FILE)
    assert (FILE.count("\n", start, end), len(rows)) == (3, 4)


@pytest.mark.parametrize(
    "content",
    [
        b"\xef\xbb\xbf" + FILE.encode(),
        FILE.replace("\n", "\r\n").encode(),
        FILE.replace("><", ">\n\t<").encode(),
        FILE.encode("utf-16"),
        FILE.replace("Name", "Société").encode("latin-1"),
        changed("<spanFile>", '<!-- saved --><spanFile xmlns="urn:span">'),
        changed("<k>4.25</k>", "<k> +425e-2 </k>"),
        changed("<k>4.25</k>", "<k>4.<!-- -->25000000000001</k>"),
        changed("<o>C</o><k>4.25</k>", "<k><![CDATA[4.25]]></k><o>&#67;</o>"),
        changed("</series>", f"<!-- <opt><o>C</o><k>9</k>{array(3)}</opt> --></series>"),
    ],
    ids=range(10),
)
def test_however_it_is_written(content, either_way):
    assert contents(read(content)) == contents(read(FILE.encode()))


def test_wherever_the_blocks_end(monkeypatch):
    expected = contents(read(FILE.encode()))
    monkeypatch.setattr(tree, "KERNEL_FROM_BYTES", 0)
    for size in range(200, 2400, 13):
        monkeypatch.setattr(tree, "BLOCK_BYTES", size)
        assert contents(read(FILE.encode())) == expected


def test_damaged_options_are_judged_alike_in_bulk(monkeypatch):
    def outcome(content, bulk_from):
        monkeypatch.setattr(tree, "KERNEL_FROM_BYTES", bulk_from)
        try:
            return contents(read(content, print))
        except InputError as error:
            return str(error)

    chance, whole = random.Random(1), FILE.encode()
    for _ in range(300):
        at = chance.randrange(whole.index(b"<opt>"), whole.index(b"</series>"))
        content = (
            whole[:at] + chance.choice([b"", b"7", b"-", b".", b" ", b"<", b">", b"a", b"/", b"\0"]) + whole[at + 1 :]
        )
        assert outcome(content, 0) == outcome(content, 1 << 30)


@pytest.mark.parametrize(
    ("old", "new", "reason"),
    [
        ("SCANRANGE_CAP", "OTHER", "wfprMeth OTHER"),
        ("<riskExponent>", "<somMeth>NET</somMeth><riskExponent>", "somMeth NET"),
        ("<riskExponent>", "<marginMeth>HVAR</marginMeth><riskExponent>", "marginMeth HVAR"),
        ("<spotRate>", "<liqRate><r>1</r></liqRate><spotRate>", "'liqRate'"),
        ("<pLeg>", "<rpLeg><cc>C</cc></rpLeg><pLeg>", "'rpLeg'"),
        ("<chargeMeth>W", "<chargeMeth>P", "chargeMeth P"),
        ("<r>1</r><val>25", "<r>5</r><val>25", "without rate 1"),
        ("<r>2</r><baseR>1", "<r>2</r><baseR>9", "risk arrays that differ by account type"),
    ],
)
def test_what_is_not_implemented_fails_only_the_accounts_it_touches(old, new, reason):
    parameters = build([read(changed(old, new))], {})
    touched = margin(parameters, (1, "C", "FUT", "202703"), (-1, "S", "FUT", "202705"))
    assert (touched.status, touched.requirement) == ("failed", None)
    assert reason in touched.reason
    assert margin(parameters, (1, "S", "FUT", "202705")).requirement == 2400


@pytest.mark.parametrize(
    ("old", "new", "warning"),
    [
        ("<oofPf>", "<fwdPf><pfId>5</pfId></fwdPf><fwdPf/><oofPf>", "line 11: skipped the element 'fwdPf' of exchange"),
        ("<pfId>2</pfId><sc>", "<pfId>8</pfId><sc>", "line 10: no pfLink names the product family 'S'"),
    ],
)
def test_what_is_left_out_gets_a_warning(old, new, warning):
    warnings = []
    read(changed(old, new), warnings.append)
    assert len(warnings) == 1
    assert warning in warnings[0]


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("<a>-100</a>", "<a>-1,00</a>", "line 13, opt/ra/a: '-1,00' is not a number"),
        ("<a>-100</a>", "<a>NaN</a>", "line 13, opt/ra/a: 'NaN' is not a number"),
        ("<a>-100</a>", "<a>1234567890</a>", "line 13, opt/ra/a: '1234567890' has more than 9 digits"),
        ("<a>-100</a>", "<a></a>", "line 13, ra: it has 15 values, not 16"),
        ("<d>-0.25</d>", "", "line 14, series/opt/ra: d is missing or empty"),
        ("<k>-1</k>", "<k>-1</k><k>2</k>", "line 14, series/opt/k: k is given twice"),
        ("<ec>CME", "<ec>CMÉ", "line 3, pointInTime/clearingOrg/ec: a code may hold only printable ASCII"),
        ("<o>C", "<o>X", "line 13, series/opt/o: 'X' is not one of C, P"),
        ("<cId>7</cId></undC>", "<cId>8</cId></undC>", "line 12, series/undC: the file does not list the underlying"),
        ("<riskExponent>0", "<riskExponent>2", "line 17, ccDef/riskExponent: it is 2"),
        ("<r>2</r><baseR>1", "<r>2</r><baseR>3", "line 19, adjRate/baseR: the rates are based on each other"),
        ("<tn>1</tn><rs>", "<tn>4</tn><rs>", "line 23, tLeg/tn: C has no intracommodity tier 4"),
        ("<val>70", "<val>-70", "line 22, dSpread/rate: -70 is negative"),
        ("<cc>S</cc><currency>", "<cc>C</cc><currency>", "line 25, ccDef/cc: 'C' is given twice"),
        ("</series>", "</serie>", "line 16, exchange/oofPf/series: the XML is not well formed: mismatched tag"),
        ("</spanFile>", "", "the file ends before </spanFile>, so it is cut short"),
        ("<spanFile>", '<!DOCTYPE spanFile [<!ENTITY e "x">]><spanFile>', "line 2: a DOCTYPE is not allowed"),
        ("Name", "&e;", "line 3, spanFile/pointInTime/clearingOrg: the XML is not well formed: undefined entity"),
        ("Name", "<x>" * 20, "nested more than 16 levels deep"),
        ("Name", "".join(f"<x{number}/>" for number in range(2100)), "the limit is 2,000 different names"),
        ("Name", "x" * 3_500_000, "more than 1,048,576 bytes hold no element"),
    ],
    ids=lambda text: text[:24],
)
def test_a_faulty_file_is_refused(old, new, message, either_way):
    with pytest.raises(InputError) as refusal:
        read(changed(old, new))
    assert message in str(refusal.value)
