"""The columns of a position file: JSCC's, under its English and Japanese names, and the plain ones."""

import re
from collections.abc import Collection

from marginstream.formats.tables.layout import Layout, fold

HEADER = {
    "RequestID": ("リクエストID",),
    "Version": ("バージョン",),
    "SentTime": ("送信時刻",),
    "BusinessDate": ("日付",),
    "CycleCode": ("サイクルコード",),
    "RunNumber": ("処理番号",),
    "Time": ("時刻",),
}
# In the order of the result layout, which begins with them.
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
ECHOED = tuple(column for column in ACCOUNT if column not in (*KEY, "Currency"))

CODE = "JSCCInstrumentCode"
DESCRIPTION = ("ProductCode", "ProductType", "ContractPeriodCode", "PutCallIndicator", "Strike", "UnderlyingPeriodCode")
NET = "NetPosition"
# JSCC's gross quantities are cancelled by a net one; the plain ones count beside it, as on the stream.
NAKED = ("NakedLongQuantity", "NakedShortQuantity")
GROSS = ("long", "short")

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
    "side": ("buy/sell",),
    "exchange": (),
    "account_type": (),
}

_SIDE = re.compile(
    r"[bsl]|(buy|sell)(short|(to)?(open|close|cover))?|long|short(sell|sale)?|bought|sold|bot|sld|[買売][いり]?[建付]?[てけ]?"
)
# A column that tells customers apart, without which they would offset each other.
_HOLDER = (
    r"(^(firm|member|cust|sub)|client|customer|omnibus|subacc(t|ount)?)(acc|acct|account)?"
    r"(id|code|no|num|number|name|ref|key)?$|顧客|委託者"
)


def is_side(cell: str) -> bool:
    """Whether it is a word for buying or selling."""
    return bool(_SIDE.fullmatch(fold(cell)))


def _lacks(columns: Collection[str]) -> str | None:
    lacking = []
    if "AccountID" not in columns:
        lacking.append("AccountID (or account)")
    if CODE not in columns and "ProductCode" not in columns:
        lacking.append(f"{CODE} or ProductCode (or instrument, or product)")
    if not any(column in columns for column in (NET, *NAKED, *GROSS)):
        lacking.append(f"{NET} (or quantity)")
    return ", and ".join(lacking) or None


LAYOUT = Layout(
    {**HEADER, **ACCOUNT, **_POSITION},
    header=tuple(HEADER),
    lacks=_lacks,
    arrays=("position", "positions"),
    moves_amounts=re.compile(
        r"long|short|gross|naked|qty|quant|^lots?$|^(net)?pos(itions?)?$|buy|sell|bought|sold|side|direction|^sign$|^(bs|ls)$"
        rf"|{_HOLDER}|数量|枚数|建玉|ポジション数|売|買"
    ),
    is_side=is_side,
)
