"""A risk desk's questions about one account, answered by the engine that margins the stream."""

from marginstream.analysis.answers import AccountMargin, CloseOuts, Explanation, PreTrade, SiloMargin, Stress, WhatIf
from marginstream.analysis.explanation import explain
from marginstream.analysis.liquidation import close_outs
from marginstream.analysis.moves import Move
from marginstream.analysis.order_check import pre_trade, pre_trade_without_growth
from marginstream.analysis.portfolio import Held, Money, Order, Portfolio
from marginstream.analysis.prepared import Prepared
from marginstream.analysis.trade_impact import what_if

__all__ = [
    "AccountMargin",
    "CloseOuts",
    "Explanation",
    "Held",
    "Money",
    "Move",
    "Order",
    "Portfolio",
    "PreTrade",
    "Prepared",
    "SiloMargin",
    "Stress",
    "WhatIf",
    "close_outs",
    "explain",
    "pre_trade",
    "pre_trade_without_growth",
    "what_if",
]
