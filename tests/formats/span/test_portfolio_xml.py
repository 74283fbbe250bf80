from decimal import Decimal as D

import pytest

from marginstream.errors import InputError
from marginstream.formats.positions import Account, Balances, read_positions
from marginstream.messages import Description, Position

FUTURE = "<np><exch>TX</exch><pfCode>AA</pfCode><pfType>FUT</pfType><pe>20270300</pe><net>2</net></np>"
CALL = (
    "<np><exch>TX</exch><pfCode>AA</pfCode><pfType>OOP</pfType><pe>202703</pe><undPe>00000000</undPe>"
    "<o>C</o><k>100.00</k><net>-1</net></np>"
)
HELD = Description("AA", "FUT", "202703", exchange="TX"), Description("AA", "OOP", "202703", "C", "100", exchange="TX")


def portfolio(positions=FUTURE, terms="", number="A1"):
    names = f"<firm>9</firm><acctId>{number}</acctId>"
    return f"<portfolio>{names}{terms}<ecPort><ec>TST</ec>\n{positions}\n</ecPort></portfolio>"


def document(*portfolios):
    head = '<?xml version="1.0"?>\n<posFile><fileFormat>4.00</fileFormat><pointInTime><date>20261224</date>\n'
    return f"{head}{''.join(portfolios)}</pointInTime></posFile>\n"


def read(text, warn=pytest.fail):
    return read_positions(text.encode() if isinstance(text, str) else text, "p", None, warn)


def test_accounts_with_their_terms():
    terms = (
        "<acctType>H</acctType><isCust>1</isCust><seg>CUST</seg><isNew>1</isNew><custPortUseLov>0</custPortUseLov>"
        "<currency>USD</currency><ledgerBal>-1.50</ledgerBal><ote>2</ote>"
        "<acctSubType><acctSubTypeCode>X</acctSubTypeCode><value>0</value></acctSubType>"
    )
    file = read(
        document(portfolio(f"<ccPort><cc>AA</cc>{FUTURE}{CALL}</ccPort>", terms), portfolio("", number=" Ａ２"))
    )
    positions, balances = [Position(HELD[0], 2), Position(HELD[1], -1)], Balances(D("-1.5"), D(2), D(0))
    assert file.header == {"BusinessDate": "2026-12-24"}
    assert file.accounts == [
        Account("9", "A1", "", positions, "hedger", False, "USD", balances, {"OriginType": "CUST"}),
        Account("9", "A2"),
    ]


def test_an_omnibus_accounts_positions_are_gross():
    (account,) = read(document(portfolio(FUTURE + CALL, "<acctType>O</acctType>"))).accounts
    assert account.positions == [Position(HELD[0], long=2), Position(HELD[1], short=1)]


@pytest.mark.parametrize(
    "save",
    [
        lambda text: text.encode("utf-8-sig"),
        lambda text: text.replace('"?>', '" encoding="UTF-16"?>').encode("utf-16"),
        lambda text: "\r\n" + text.replace("><", ">\r\n  <"),
        lambda text: text.partition("\n")[2].replace("<net>", "<!-- lots --><net> "),
    ],
)
def test_however_it_is_saved(save):
    assert read(save(document(portfolio()))) == read(document(portfolio()))


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (document(portfolio())[:-12], "cut short"),
        ("<spanFile/>", "line 1, spanFile: the root element of an XML position file is posFile"),
        ('<!DOCTYPE p [<!ENTITY a "b">]><posFile>&a;</posFile>', "a DOCTYPE is not allowed"),
        ("<posFile>" + "<a>" * 100_000, "line 1, a: this element is unknown here"),
        ("<posFile>" * 100_000, "cannot stand in posFile"),
        (document(portfolio(FUTURE.replace("np>", "gp>"))), "line 4, gp: this element is unknown here"),
        (document(portfolio('<pos net="2"/>')), "ecPort/pos: has attributes"),
        (document(portfolio(FUTURE.replace("</np>", "<side>S</side></np>"))), "np/side: this element is unknown"),
        (document(portfolio(FUTURE.replace("<net>2</net>", ""))), "line 4, np/net: is missing"),
        (document(portfolio(FUTURE.replace("</np>", "<net>3</net></np>"))), "np/net: is given twice"),
        (document(portfolio(FUTURE.replace(">2<", ">2.5<"))), "np/net: '2.5' is not a whole number"),
        (document(portfolio(CALL.replace("<o>C</o>", ""))), "np/o: is blank"),
        (document(portfolio(terms="<acctType>Z</acctType>")), "portfolio/acctType: 'Z' is not one of"),
        (document(portfolio(), portfolio()), "already defines 'A1'"),
        (document(FUTURE), "np: cannot stand in pointInTime"),
        (document("</pointInTime><pointInTime><date>20261225</date>"), "give one day a file"),
    ],
    ids=lambda text: text[-30:],
)
def test_a_faulty_file_is_refused(text, message):
    with pytest.raises(InputError, match=message):
        read(text)
