"""A risk desk's questions about one account, answered by the engine that margins the stream."""

from collections.abc import Sequence

from marginstream.desk.advice.answers import (
    AccountMargin,
    CloseOuts,
    Explanation,
    PreTrade,
    SiloMargin,
    WhatIf,
)
from marginstream.desk.advice.questions import Held, Money, Order, Portfolio
from marginstream.methods import Version

__all__ = [
    "AccountMargin",
    "CloseOuts",
    "Explanation",
    "Held",
    "Money",
    "Order",
    "Portfolio",
    "PreTrade",
    "Prepared",
    "SiloMargin",
    "WhatIf",
    "close_outs",
    "explain",
    "pre_trade",
    "what_if",
]


class Prepared:
    """A portfolio under a version. Keep it until either changes, and use it from one thread at a time."""

    margin: AccountMargin

    def __init__(self, version: Version, portfolio: Portfolio) -> None:
        raise NotImplementedError


def what_if(account: Prepared, trades: Sequence[Order]) -> WhatIf:
    raise NotImplementedError


def pre_trade(account: Prepared, order: Order) -> PreTrade:
    raise NotImplementedError


def explain(account: Prepared, earlier: Prepared | None = None) -> Explanation:
    raise NotImplementedError


def close_outs(account: Prepared, count: int = 10) -> CloseOuts:
    raise NotImplementedError
