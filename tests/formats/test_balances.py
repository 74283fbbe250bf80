"""Files of balances, alone and joined to positions."""

from datetime import UTC, datetime
from decimal import Decimal

import pytest

from marginstream.errors import InputError
from marginstream.formats.holdings import read_holdings
from marginstream.formats.positions import Balance, ColumnChoices

POSITIONS = "firm,account,instrument,net | F,A,X,1"


@pytest.fixture
def read(tmp_path):
    def read(balances, positions=POSITIONS, prices=None, encoding="utf-8", renamed=None, ignored=()):
        paths = [tmp_path / name for name in "pbq"]
        for path, text in zip(paths, (positions, balances, prices or ""), strict=True):
            path.write_text(text.replace(" | ", "\r\n") + "\r\n", encoding)
        choices = ColumnChoices(renamed or {}, ignored)
        return read_holdings(*paths[:2], prices and paths[2], None, datetime.now(UTC), len, choices)

    return read


def balances(read_files):
    return {account.account: account.balance for account in read_files[0].accounts}


@pytest.mark.parametrize(
    ("cell", "expected"),
    [
        ("¥3,000,000", 3_000_000),
        ("￥３，０００", 3000),
        ("\\3,000", 3000),
        ("3,000円", 3000),
        ("▲3,000", -3000),
        ("-¥3,000", -3000),
        ("¥-3,000", -3000),
        ("(¥3,000)", -3000),
        ("¥ (3,000)", -3000),
        ("△3,000円", -3000),
        (" ¥ -  ", 0),
        ("1,200.50", Decimal("1200.5")),
        ("0.30000000000000004", Decimal("0.3")),
    ],
)
def test_amounts_as_people_write_them(read, cell, expected):
    assert balances(read(f'account,cash | A,"{cell}"')) == {"A": Balance(expected)}


def test_a_back_offices_report(read):
    text = (
        '預り残高一覧 |  | 口座番号,顧客名,現金(円),代用有価証券 | A,山田時計,"3,000",500 | 東京 計,,"3,000",500'
        ' | B,鈴木,▲200, | ,小計,▲200, | ,,"2,800",500 | 総合計,,1,'
    )
    file, _ = read(text, encoding="cp932")
    assert [(one.firm, one.account, one.balance, len(one.positions)) for one in file.accounts] == [
        ("F", "A", Balance(3000, 500), 1),
        ("F", "B", Balance(-200), 0),
    ]


def test_a_total_may_be_labelled_in_the_column_of_dates(read):
    assert balances(read("date,account,cash | 2026-12-24,A,5 | 合計,,5")) == {"A": Balance(5)}


def test_a_title_about_thousands_is_nothing_to_a_file_without_money(read):
    assert balances(read("account,cash | A,5", f"単位:千円 | {POSITIONS}")) == {"A": Balance(5)}


def test_an_account_whose_name_has_the_word_total_is_an_account(read):
    assert balances(read("account,cash | A,5 | Total Energies,7"))["Total Energies"] == Balance(7)


@pytest.mark.parametrize("rows", ["B,5", "A, | B,5"])
def test_an_account_with_no_balance_is_not_given_one(read, rows):
    assert balances(read(f"account,cash | {rows}")) == {"A": None, "B": Balance(5)}


def test_collateral_and_its_currency(read):
    file, _ = read('{"balances": [{"account": "A", "collateral": 12.5, "currency": "usd"}]}')
    assert (file.accounts[0].balance, file.accounts[0].currency) == (Balance(collateral=Decimal("12.5")), "USD")


@pytest.mark.parametrize(
    ("text", "positions", "message"),
    [
        ("account,cash | A,1 | A,2", POSITIONS, "line 3, account: has another balance in line 2"),
        ("account,cash | A,1 | ,2", POSITIONS, "line 3, account: is blank"),
        ("account,現金(千円) | A,1", POSITIONS, "lack cash"),
        ("(単位：千円) | account,cash | A,1", POSITIONS, "line 1: says '千円'"),
        ("account,cash | B,1", "Amounts in $000s | account,instrument,net,cash | A,X,1,2", "line 1: says"),
        ("account,balance,Dr/Cr | A,1,CR | B,1,DR", POSITIONS, "line 3, 'Dr/Cr': this column is not read"),
        ("account,cash,Ccy | A,¥1,USD", POSITIONS, "is not in USD"),
        ("account;cash | A;3.000", POSITIONS, "line 2, cash: '3.000' is ambiguous"),
        ("account,cash,collateral | A,1,2", POSITIONS, "line 2, collateral: is all that"),
        ("account,cash,currency | A,¥1,USD", POSITIONS, "line 2, cash: '¥1' is not in USD"),
        ("account,cash | A,1000000000000000", POSITIONS, "at most 15 digits"),
        ("account,cash | A,$1", "account,instrument,net,currency | A,X,1,JPY", "is in USD, but in JPY"),
        ("account,cash | A,1", "account,instrument,net,cash | A,X,1,2", "has another balance in"),
        ("account,cash | 7,1", "account,instrument,net | 007,X,1", "account 7, where .* account 007"),
        ("account,cash | A,1", POSITIONS + " | G,A,X,1", "needs a column for the firm"),
        ("firm,account,cash | F,A,1", "account,instrument,net | A,X,1", "names firms, but"),
        ("date,account,cash | 2026/12/23,A,1", "日付,account,instrument,net | 20261224,A,X,1", "is dated 2026-12-23"),
    ],
)
def test_what_is_doubtful_is_refused(read, text, positions, message):
    with pytest.raises(InputError, match=message):
        read(text, positions)


def test_each_column_choice_goes_to_the_files_that_have_the_column(read):
    renamed = {"Konto": "account", "Pfand": "collateral", "Kurs": "price"}
    positions = "Konto,instrument,net,Kurs,price | A,X,1,9,8"
    file, prices = read("Konto,Pfand | A,4", positions, "instrument,Kurs | X,9", renamed=renamed, ignored=["price"])
    assert (file.accounts[0].balance, file.accounts[0].positions[0].price) == (Balance(collateral=4), None)
    assert prices.rows[0].price == 9
    with pytest.raises(InputError, match="has no column 'Kundee'"):
        read("account,cash | A,4", "account,instrument,net,Kunde | A,X,1,K", renamed={"Kundee": "customer"})
