"""A risk desk's questions about one account, answered by the engine that margins the stream."""

from marginstream.desk.advice.answers import AccountMargin, CloseOuts, Explanation, PreTrade, SiloMargin, WhatIf
from marginstream.desk.advice.closing import close_outs
from marginstream.desk.advice.explanation import explain
from marginstream.desk.advice.orders import pre_trade, pre_trade_without_growth
from marginstream.desk.advice.prepared import Prepared
from marginstream.desk.advice.questions import Held, Money, Order, Portfolio
from marginstream.desk.advice.trades import what_if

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
    "pre_trade_without_growth",
    "what_if",
]
