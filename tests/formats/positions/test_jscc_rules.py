"""The rules of JSCC's position layout, and the plain table."""

import json
import re
from datetime import UTC, datetime

import pytest
from hypothesis import given
from hypothesis import strategies as st

from marginstream.errors import InputError
from marginstream.formats.positions import Account, read_positions
from marginstream.messages import Description, Position
from marginstream.parameters import load_local
from tests.reference.positions import positions_of_records
from tests.support.hand_market import CALL, DESCRIBED_FUTURE, FUTURE, position_csv, record, write_market

EXAMPLE_HEADER = {
    "RequestID": "AA1111",
    "Version": "1.0",
    "SentTime": "2021-08-17T14:09:42Z",
    "BusinessDate": "2021-12-08",
    "CycleCode": "EOD",
    "RunNumber": "3",
    "Time": "17:43:09",
}
EXAMPLE_TEXT = {
    "CustomerAccountType": "HEDGE",
    "OmnibusIndicator": "YES",
    "AccountName": "DomesticClientAccount",
    "OriginType": "CUSTOMER",
}
EXAMPLE_ROW = "A1,JPY,HEDGE,YES,,,99999,99999CLIENT,DomesticClientAccount,CUSTOMER,,,1,,,JSCC,OSE,,,,,,,169120019"
EXAMPLE = Account("99999", "99999CLIENT", "A1", [Position("169120019", 1)], currency="JPY", text_columns=EXAMPLE_TEXT)


@pytest.fixture(scope="module")
def parameters(tmp_path_factory):
    return load_local([write_market(tmp_path_factory.mktemp("market"))], warn=pytest.fail, note=print).parameters


def read(text, parameters=None, warn=pytest.fail):
    return read_positions(text.encode(), "p", parameters, warn)


def held(*records, **options):
    (account,) = read(position_csv(*records), **options).accounts
    return account.positions


def test_the_example_row_of_the_specification():
    file = read(position_csv(EXAMPLE_ROW, header=",".join(EXAMPLE_HEADER.values())))
    assert (file.header, file.accounts) == (EXAMPLE_HEADER, [EXAMPLE])


def test_the_example_object_of_the_specification():
    position = {
        "id": "A1",
        "Currency": "JPY",
        "ClearingFirmID": "99999",
        "AccountID": "99999CLIENT",
        **EXAMPLE_TEXT,
        "NetPosition": 1,
        "NakedLongQuantity": None,
        "ClearingOrganizationId": "JSCC",
        "ExchangeID": "OSE",
        "JSCCInstrumentCode": "169120019",
    }
    file = read(json.dumps({"positionData": {"calcInfo": EXAMPLE_HEADER, "position": [position]}}))
    assert (file.header, file.accounts) == (EXAMPLE_HEADER, [EXAMPLE])


@pytest.mark.parametrize("name", ["JSCInstrumentCode", "JSCCIInstrumentCode", "銘柄コード"])
def test_the_specification_spells_the_code_in_several_ways(name):
    assert read(position_csv(EXAMPLE_ROW).replace("JSCCInstrumentCode", name)).accounts == [EXAMPLE]


def test_the_code_wins_over_a_description():
    assert held(record(NetPosition=1, ProductCode="OTHER", Strike="?")) == [Position(FUTURE, 1)]


def test_the_exchange_is_part_of_a_description_except_for_var(parameters):
    option = {"ProductType": "OOP", "PutCallIndicator": "C", "Strike": "38000.0000", "UnderlyingPeriodCode": "202712"}
    row = record(**DESCRIBED_FUTURE | option, NetPosition=-2, ExchangeID="any")
    terms = "NK225MF", "OOP", "202712", "C", "38000", "202712"
    assert held(row, parameters=parameters) == [Position(Description(*terms), -2)]
    assert held(row) == [Position(Description(*terms, "ANY"), -2)]


def test_records_are_summed_for_each_firm_account_and_customer():
    keys = [{}, {"id": "C"}, {"AccountID": "B"}, {"ClearingFirmID": "1"}, {}, {"id": "C"}]
    file = read(position_csv(*(record(NetPosition=10**n, **key) for n, key in enumerate(keys))))
    assert [(s.account_id(), s.positions[0].net) for s in file.snapshots(datetime.now(UTC), "H")] == [
        (("H", "99999", "A", ""), 10_001),
        (("H", "99999", "A", "C"), 100_010),
        (("H", "99999", "B", ""), 100),
        (("H", "1", "A", ""), 1000),
    ]


@pytest.mark.parametrize(
    "records",
    [
        [record(NetPosition=-2, NakedLongQuantity=7)],
        [record(NetPosition=-2), record(NakedLongQuantity=7)],
        [record(NakedLongQuantity=7), record(NetPosition=-2, **DESCRIBED_FUTURE)],
    ],
)
def test_net_cancels_gross_with_a_warning(records, parameters):
    warnings = []
    assert held(*records, parameters=parameters, warn=warnings.append) == [Position(FUTURE, -2)]
    assert len(warnings) == 1
    assert re.search("line 4: .* 7 long and 0 short are not margined", warnings[0])


@pytest.mark.parametrize(
    "records",
    [
        [record(NetPosition=2, NakedLongQuantity=3), record(NetPosition=-2, NakedShortQuantity=4)],
        [record(NetPosition=2), record(NetPosition=-2), record(NakedLongQuantity=3, NakedShortQuantity=4)],
    ],
)
def test_net_records_cancel_gross_even_if_they_add_up_to_zero(records):
    warnings = []
    assert held(*records, warn=warnings.append) == []
    assert "3 long and 4 short are not margined" in warnings[0]


def test_gross_counts_where_no_record_of_the_instrument_has_a_net_quantity():
    rows = record(NetPosition=0, NakedLongQuantity=3), record(NakedShortQuantity=4)
    assert held(*rows, record(NetPosition=1, JSCCInstrumentCode=CALL)) == [
        Position(FUTURE, None, 3, 4),
        Position(CALL, 1),
    ]


@given(st.lists(st.tuples(st.sampled_from([FUTURE, CALL]), st.integers(-2, 2), *[st.integers(0, 2)] * 2), min_size=1))
def test_records_add_up_as_in_the_reference(records):
    rows = [
        record(JSCCInstrumentCode=code, NetPosition=net, NakedLongQuantity=long, NakedShortQuantity=short)
        for code, net, long, short in records
    ]
    found = {each.instrument: (each.net or 0, each.long or 0, each.short or 0) for each in held(*rows, warn=len)}
    assert found == positions_of_records(records)


def test_an_omnibus_accounts_records_do_not_offset_for_want_of_an_id():
    rows = [record(NetPosition=net, OmnibusIndicator="YES") for net in (1, -1)]
    with pytest.raises(InputError, match="line 5, id: is blank in several records of an omnibus account"):
        held(*rows)
    assert held(rows[0]) == [Position(FUTURE, 1)]


def test_an_account_of_zeros_is_kept_as_flat():
    assert held(record(NetPosition=0, NakedLongQuantity=0)) == []


@pytest.mark.parametrize(
    ("text", "warning"),
    [
        (position_csv(record(), record()), r"line 4: the record has no quantity.*and 1 more"),
        (position_csv(record(NetPosition=1, Memo="a"), record(NetPosition=1, Memo="b")), "line 5, Memo: 'b' differs"),
        (position_csv(record(NetPosition=1), header=",,,2026/12/22,,,"), "is dated 2026-12-22, but .* 2026-12-24"),
        (position_csv(record(NetPosition=1), record(NetPosition=1, AccountID="a")), "99999/a is margined apart from"),
        ("account,instrument,net,long,short\nA,X,2,5,3\n", "line 2: net equals long less short"),
        (position_csv(), "holds no positions"),
        ("account,instrument,net,settle\nA,1,1,5\n", "line 2, 'settle': unknown column, ignored"),
    ],
)
def test_warnings(text, warning, parameters):
    warnings = []
    read(text, parameters, warnings.append)
    assert len(warnings) == 1
    assert re.search(warning, warnings[0])


@pytest.mark.parametrize(
    ("cells", "message"),
    [
        ({"Currency": "USD"}, "Currency: 'USD' is not JPY"),
        ({"ClearingFirmID": ""}, "ClearingFirmID: is blank"),
        ({"AccountID": ""}, "AccountID: is blank"),
        ({"AccountID": "1.23457E+11"}, "AccountID: '1.23457E+11' has lost digits"),
        ({"id": "#N/A"}, "id: '#N/A' is a spreadsheet's error"),
        ({"id": "x" * 101}, "longer than 100 characters"),
        ({"NakedShortQuantity": -1}, "NakedShortQuantity: -1 is negative"),
        ({"JSCCInstrumentCode": "1.69E+08"}, "JSCCInstrumentCode: '1.69E+08' has lost digits"),
        ({"JSCCInstrumentCode": ""}, "JSCCInstrumentCode: the instrument has neither"),
        (DESCRIBED_FUTURE | {"ProductType": "OOP"}, "PutCallIndicator: is blank"),
        (DESCRIBED_FUTURE | {"ProductType": "FUT."}, "ProductType: 'FUT.' is not a contract type"),
        (DESCRIBED_FUTURE | {"Strike": "100"}, "Strike: must be blank for a future"),
        (DESCRIBED_FUTURE | {"ContractPeriodCode": "Dec-27"}, "ContractPeriodCode: 'Dec-27' is not clearly a period"),
        (DESCRIBED_FUTURE | {"ContractPeriodCode": "2027/12/1"}, "'2027/12/1' is not clearly a period"),
    ],
)
def test_a_bad_cell_is_named(cells, message, parameters):
    with pytest.raises(InputError, match=f"^p, line 4, .*{re.escape(message)}"):
        read(position_csv(record(NetPosition=1, **cells)), parameters)


def test_a_sum_past_the_limit_is_refused():
    with pytest.raises(InputError, match="add up to more than 9,999,999,999"):
        held(record(NetPosition=9_999_999_999), record(NetPosition=1))


def test_an_account_past_the_limit_of_instruments_is_refused():
    with pytest.raises(InputError, match=r"line 50002.*more than 50,000 instruments"):
        read("account,instrument,net\n" + "".join(f"A,{code},1\n" for code in range(50_001)))


def test_a_plain_table_of_described_instruments():
    text = (
        "account,account_type,currency,exchange,product,type,period,right,strike,quantity,long,short\n"
        "A,hedger,usd,cme,ES,fut,2027-03,,,2,1,\n"
        'A,,,CME,ES,OOF,202703W1,call,"4,500.0",,,3\n'
    )
    positions = [
        Position(Description("ES", "FUT", "202703", exchange="CME"), 2, 1),
        Position(Description("ES", "OOF", "202703W1", "C", "4500", exchange="CME"), short=3),
    ]
    assert read(text).accounts == [Account("FIRM", "A", "", positions, "hedger", currency="USD")]


def test_a_side_gives_the_sign():
    (account,) = read("account,instrument,side,qty\nA,X,Sell,5\nA,X,B,2\n").accounts
    assert account.positions == [Position("X", -3)]
    (account,) = read("account,instrument,side,qty\nA,X,Short,-5\nA,Y,売建,5\n").accounts
    assert account.positions == [Position("X", -5), Position("Y", -5)]


@pytest.mark.parametrize(
    ("names", "cells", "net"),
    [
        ("side,qty", "Short,-5", -5),
        ("side,qty", "売建,5", -5),
        ("売買区分,qty", "新規買,5", 5),
        ("side,qty", "Sell to Open,5", -5),
        ("side,qty", "ＢＯＴ,5", 5),
        ("売建玉,買建玉", "5,2", -3),
        ("buy,sell", ",5", -5),
        ("buy,sell,net", "7,2,5", 5),
    ],
)
def test_forms_of_a_net_quantity(names, cells, net):
    assert read(f"account_id,instrument,{names}\nA,X,{cells}\n").accounts == [
        Account("FIRM", "A", "", [Position("X", net)])
    ]


@pytest.mark.parametrize("zeros", ["00000000", "000000", "0"])
def test_an_underlying_period_of_zeros_is_none(zeros):
    text = f"account,product,type,period,underlying_period,right,strike,net\nA,AA,OOP,202703,{zeros},C,100,-1\n"
    assert read(text).accounts[0].positions == [Position(Description("AA", "OOP", "202703", "C", "100"), -1)]


def test_a_product_in_small_letters_is_found(parameters):
    (account,) = read("account,product,type,period,net\nA,nk225mf,FUT,202712,1\n", parameters).accounts
    assert account.positions[0].instrument.product == "NK225MF"


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("account,instrument,side,qty\nA,X,buy,-5\n", "qty: -5 is ambiguous beside a side"),
        ("account,instrument,side,qty\nA,X,sell,5\nA,Y,sell,-5\n", "line 3, qty: is ambiguous: the file writes 'sell'"),
        ("account,instrument,side,qty\nA,X,2,5\n", "side: '2' is not buy or sell"),
        ("account,instrument,buy,sell\nA,X,1,-5\n", "sell: -5 is negative"),
        ("account,instrument,buy,sell,net\nA,X,1,5,4\n", "net: is 4, but buy less sell is -4"),
        ("account,instrument,buy,sell\nA,X,,\n", "the record has no quantity"),
        ("account,instrument,買建玉,売残\nA,X,1,5\n", "or both buy and sell). Say which column is which with --column"),
        ("account_id,instrument,qty\nA,X,\n", "qty: the record has no quantity"),
        ('[{"firm":"F","account":"A","instrument":"X","net":1},{"account":"A","instrument":"Y","net":1}]', "split"),
        ("account,instrument,side,qty\nA,X,,5\n", "side: '' is not buy or sell"),
        ("account,instrument,qty\nA,X,\n", "qty: the record has no quantity"),
        ("account,instrument,qty,account_type\nA,X,1,H\nA,Y,1,S\n", "is speculator, but hedger earlier"),
        ("account,instrument,qty,currency\nA,X,1,USD\nA,Y,1,EUR\n", "is EUR, but USD earlier"),
        ("instrument,qty\nX,1\n", "line 1: the column names lack AccountID"),
    ],
)
def test_an_ambiguous_plain_table_is_refused(text, message):
    with pytest.raises(InputError, match=re.escape(message)):
        read(text)
