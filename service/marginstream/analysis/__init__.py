"""A risk desk's questions about its accounts, answered by the engine that margins the stream."""

from marginstream.analysis.answers import (
    AccountMargin,
    CloseOuts,
    Explanation,
    OrderCheck,
    PreTrade,
    Reserved,
    SiloMargin,
    Stress,
    WhatIf,
)
from marginstream.analysis.explanation import Worth, explain, with_headroom
from marginstream.analysis.instruments import find_instruments
from marginstream.analysis.liquidation import close_outs
from marginstream.analysis.moves import Move
from marginstream.analysis.order_check import check_orders, pre_trade, reserved_by
from marginstream.analysis.plan import plan_orders
from marginstream.analysis.portfolio import Held, MarkedFunds, Money, Order, Portfolio, Trading, WorkingLots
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
    "OrderCheck",
    "Portfolio",
    "PreTrade",
    "Prepared",
    "Reserved",
    "SiloMargin",
    "Stress",
    "StressSummary",
    "StressTest",
    "Trading",
    "WhatIf",
    "WorkingLots",
    "Worth",
    "check_orders",
    "close_outs",
    "explain",
    "find_instruments",
    "plan_orders",
    "pre_trade",
    "reserved_by",
    "what_if",
    "with_headroom",
]
