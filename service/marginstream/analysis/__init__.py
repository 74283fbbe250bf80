"""A risk desk's questions about its accounts, answered by the engine that margins the stream."""

from marginstream.analysis.answers import AccountMargin, CloseOuts, Explanation, PreTrade, SiloMargin, Stress, WhatIf
from marginstream.analysis.explanation import explain
from marginstream.analysis.liquidation import close_outs
from marginstream.analysis.moves import Move
from marginstream.analysis.order_check import pre_trade
from marginstream.analysis.portfolio import Held, MarkedFunds, Money, Order, Portfolio
from marginstream.analysis.prepared import Prepared
from marginstream.analysis.stress import StressSummary, StressTest
from marginstream.analysis.trade_impact import what_if

__all__ = [
    "AccountMargin",
    "CloseOuts",
    "Explanation",
    "Held",
    "MarkedFunds",
    "Money",
    "Move",
    "Order",
    "Portfolio",
    "PreTrade",
    "Prepared",
    "SiloMargin",
    "Stress",
    "StressSummary",
    "StressTest",
    "WhatIf",
    "close_outs",
    "explain",
    "pre_trade",
    "what_if",
]
