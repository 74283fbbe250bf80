"""The columns of a position file: JSCC's, under its English and Japanese names, and the plain ones."""

from collections.abc import Collection, Mapping

from marginstream.formats.tables.layout import ColumnChoices, Columns, Layout
from marginstream.messages.names import plain_word

HEADER = {
    "RequestID": ("リクエストID",),
    "Version": ("バージョン",),
    "SentTime": ("送信時刻",),
    "BusinessDate": ("日付",),
    "CycleCode": ("サイクルコード",),
    "RunNumber": ("処理番号",),
    "Time": ("時刻",),
}
# The result layout begins with these columns, in this order.
ACCOUNT = {
    "id": ("オムニバス顧客ID", "customer", "customer id", "sub-account"),
    "Currency": ("通貨",),
    "CustomerAccountType": ("カスタマーアカウントタイプ",),
    "OmnibusIndicator": ("オムニバス種別",),
    "ParentPortfolioID": ("親ポートフォリオID",),
    "Memo": ("メモ",),
    "ClearingFirmID": ("清算参加者コード", "firm"),
    "AccountID": ("取引参加者コード&アカウントコード", "account"),
    "AccountName": ("アカウント名",),
    "OriginType": ("オリジンタイプ",),
    "FundSegregationType": ("ファンド区別タイプ", "ファンクションタイプ"),
    "CustomerAccountType2": ("カスタマーアカウントタイプ2",),
}
KEY = ("ClearingFirmID", "AccountID", "id")
TEXT_COLUMNS = tuple(column for column in ACCOUNT if column not in (*KEY, "Currency"))

CODE = "JSCCInstrumentCode"
DESCRIPTION = ("ProductCode", "ProductType", "ContractPeriodCode", "PutCallIndicator", "Strike", "UnderlyingPeriodCode")
NET = "NetPosition"
# JSCC's gross quantities are cancelled by a net one; the plain ones count beside it, as on the stream.
NAKED = ("NakedLongQuantity", "NakedShortQuantity")
GROSS = ("long", "short")
# Unlike the gross quantities, these two offset each other.
BUY_SELL = ("buy", "sell")

# The misspellings are those of JSCC's own specification.
INSTRUMENT = {
    CODE: ("JSCInstrumentCode", "JSCCIInstrumentCode", "銘柄コード", "instrument code", "instrument"),
    "ProductCode": ("商品コード", "product"),
    "ProductType": ("商品タイプ", "type"),
    "ContractPeriodCode": ("年月コード", "限月コード", "period"),
    "PutCallIndicator": ("プットコール", "right", "put/call"),
    "Strike": ("権利行使価格", "strike price"),
    "UnderlyingPeriodCode": ("原資産年月コード", "原資産限月コード", "underlying_period"),
    "exchange": (),
}
_POSITION = {
    **INSTRUMENT,
    NET: ("ネットポジション数", "net", "quantity", "qty"),
    "NakedLongQuantity": ("グロス用ロングポジション数",),
    "NakedShortQuantity": ("グロス用ショートポジション数", "NakedShorQuantity"),
    "ClearingOrganizationID": ("清算機関ID",),
    "ExchangeID": ("取引所ID",),
    "long": (),
    "short": (),
    "buy": ("buy quantity", "buy qty", "買建玉", "買建玉数量", "買建"),
    "sell": ("sell quantity", "sell qty", "売建玉", "売建玉数量", "売建"),
    "side": ("buy/sell", "long/short", "売買", "売買区分"),
    "account_type": (),
}


def in_yen_too(*names: str) -> tuple[str, ...]:
    """A heading such as 現金(円) gives its unit. One such as 現金(千円) must stay unknown."""
    return tuple(name + unit for name in names for unit in ("", "円", "JPY"))


# A back office's names for an account. Its file may have one of them beside the name that margin goes by.
WEAK_NAMES = (
    "account no",
    "account number",
    "account code",
    "口座",
    "口座番号",
    "口座コード",
    "口座ID",
)
ACCOUNT_NAMES = {
    **{column: ACCOUNT[column] for column in (*KEY, "Currency")},
    "AccountID": (*ACCOUNT["AccountID"], *WEAK_NAMES),
}
DATE_NAMES = ("date", "日付", "基準日", "営業日")
TIME_NAMES = ("timestamp", "datetime", "時刻", "日時")
MONEY = {
    "cash": in_yen_too(
        "cash", "cash balance", "現金", "現金残高", "預り金", "預かり金", "預り現金", "証拠金現金", "現金証拠金"
    ),
    "securities": in_yen_too(
        *("securities", "securities value", "有価証券", "有価証券評価額", "充用有価証券"),
        *("代用", "代用証券", "代用有価証券", "代用評価額", "代用有価証券評価額"),
    ),
}
# None of these names can be that of a settlement or market price. A bare `price` can, so it gives way to them.
_ENTRY_PRICE = in_yen_too(
    *("entry price", "open price", "opening price", "trade price", "average price", "avg price", "cost price"),
    *("建値", "建単価", "建玉単価", "平均建値", "平均建単価", "約定価格", "約定値段", "約定単価", "取得単価"),
)


def lacking(columns: Collection[str], needs: Mapping[str, Collection[str]]) -> str | None:
    """Says what a table lacks. `needs` gives the words for each need, and the columns of which any one meets it."""
    unmet = [words for words, any_of in needs.items() if not any(column in columns for column in any_of)]
    return f"{', and '.join(unmet)}. Say which column is which with --column THEIRS=OURS" if unmet else None


def _lacks(columns: Collection[str]) -> str | None:
    needs = {
        "AccountID (or account)": ["AccountID"],
        f"{CODE} or ProductCode (or instrument, or product)": [CODE, "ProductCode"],
        f"{NET} (or quantity, or both buy and sell)": [NET, *NAKED, *GROSS, *(["buy"] if "sell" in columns else [])],
    }
    return lacking(columns, needs)


def position_layout(choices: ColumnChoices) -> Layout:
    columns = {**HEADER, **ACCOUNT, **ACCOUNT_NAMES, **_POSITION, **MONEY, "price": _ENTRY_PRICE}
    # Margin needs no price and no cash, so a file is not refused for how it names them.
    weak, optional = (*WEAK_NAMES, "price"), ("price", *MONEY)
    arrays = "position", "positions"
    return Layout(columns, tuple(HEADER), _lacks, arrays, choices, weak=weak, optional=optional, money=["cash"])


def is_jscc(columns: Columns) -> bool:
    """Says whether the account and the quantities have JSCC's own column names, unlike those of a plain table."""
    return (
        plain_word(columns.title("AccountID")) in map(plain_word, ("AccountID", ACCOUNT["AccountID"][0]))
        and plain_word(columns.title(NET)) in map(plain_word, (NET, _POSITION[NET][0]))
        and columns.places.keys().isdisjoint(BUY_SELL)
    )
