"""The columns of a position file: JSCC's, under its English and Japanese names, and the plain ones."""

from collections.abc import Collection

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
_POSITION = {
    CODE: ("JSCInstrumentCode", "JSCCIInstrumentCode", "銘柄コード", "instrument code", "instrument"),
    "ProductCode": ("商品コード", "product"),
    "ProductType": ("商品タイプ", "type"),
    "ContractPeriodCode": ("年月コード", "限月コード", "period"),
    "PutCallIndicator": ("プットコール", "right", "put/call"),
    "Strike": ("権利行使価格", "strike price"),
    "UnderlyingPeriodCode": ("原資産年月コード", "原資産限月コード", "underlying_period"),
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
    "exchange": (),
    "account_type": (),
}


def _lacks(columns: Collection[str]) -> str | None:
    lacking = []
    if "AccountID" not in columns:
        lacking.append("AccountID (or account)")
    if CODE not in columns and "ProductCode" not in columns:
        lacking.append(f"{CODE} or ProductCode (or instrument, or product)")
    if not any(column in columns for column in (NET, *NAKED, *GROSS)) and not set(BUY_SELL) <= set(columns):
        lacking.append(f"{NET} (or quantity, or both buy and sell)")
    return f"{', and '.join(lacking)}. Say which column is which with --column THEIRS=OURS" if lacking else None


def position_layout(choices: ColumnChoices) -> Layout:
    return Layout({**HEADER, **ACCOUNT, **_POSITION}, tuple(HEADER), _lacks, ("position", "positions"), choices)


def is_jscc(columns: Columns) -> bool:
    """Says whether the account and the quantities have JSCC's own column names, unlike those of a plain table."""
    return (
        plain_word(columns.title("AccountID")) in map(plain_word, ("AccountID", ACCOUNT["AccountID"][0]))
        and plain_word(columns.title(NET)) in map(plain_word, (NET, _POSITION[NET][0]))
        and columns.places.keys().isdisjoint(BUY_SELL)
    )
