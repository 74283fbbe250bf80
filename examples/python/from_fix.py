"""Turns the FIX messages on standard input into trades, placed orders and their ends: from_fix.py FIRM

What cannot be converted is named on standard error. The program goes on, and ends with the status 1.
"""

import json
import re
import sys
from dataclasses import dataclass
from decimal import Decimal

from simplefix import FixParser
from simplefix.errors import ParsingError

TAGS = {
    1: "Account", 11: "ClOrdID", 12: "Commission", 13: "CommType", 14: "CumQty", 15: "Currency", 17: "ExecID",
    19: "ExecRefID", 20: "ExecTransType", 31: "LastPx", 32: "LastQty", 35: "MsgType", 37: "OrderID", 38: "OrderQty",
    39: "OrdStatus", 40: "OrdType", 41: "OrigClOrdID", 44: "Price", 48: "SecurityID", 52: "SendingTime", 54: "Side",
    55: "Symbol", 59: "TimeInForce", 60: "TransactTime", 75: "TradeDate", 103: "OrdRejReason", 122: "OrigSendingTime",
    137: "MiscFeeAmt", 138: "MiscFeeCurr", 150: "ExecType", 442: "MultiLegReportingType", 479: "CommCurrency",
    891: "MiscFeeBasis",
}  # fmt: skip
# The other sides, such as a cross, do not say whether the account bought or sold.
SIGNS = {"1": 1, "3": 1, "2": -1, "4": -1, "5": -1, "6": -1}
# ExecTransType is in FIX 4.2 and earlier. Where it is absent or New, ExecType decides.
BY_TRANS_TYPE = {"1": "bust", "2": "correction", "3": "status"}
BY_EXEC_TYPE = {
    "0": "new", "A": "new", "5": "replaced", "D": "replaced", "6": "pending", "E": "pending", "8": "rejected",
    "1": "fill", "2": "fill", "F": "fill", "G": "correction", "H": "bust",
}  # fmt: skip
# These are values of OrdStatus: filled, cancelled, rejected and expired.
ENDED, DONE_FOR_DAY = {"2", "4", "8", "C"}, "3"
GOOD_TILL_CANCEL_OR_DATE, MARKET_OR_STOP, DUPLICATE_ORDER, LEG, STRATEGY = {"1", "6"}, {"1", "3"}, "6", "2", "3"


class Report(dict):
    """A message's fields by name. A missing field raises a ValueError that names it."""

    def __init__(self, message):
        self.pairs = [(TAGS[tag], text.decode(errors="backslashreplace")) for tag, text in message if tag in TAGS]
        super().__init__(pair for pair in self.pairs if pair[1])

    def __missing__(self, name):
        raise ValueError(f"{name} is missing")

    def first(self, *names):
        return next((self[name] for name in names if name in self), None) or self[names[0]]

    @property
    def kind(self):
        return BY_TRANS_TYPE.get(self.get("ExecTransType")) or BY_EXEC_TYPE.get(self["ExecType"], "status")

    @property
    def time(self):
        stamp = self.first("TransactTime", "OrigSendingTime", "SendingTime")
        return f"{stamp[:4]}-{stamp[4:6]}-{stamp[6:8]}T{stamp[9:]}Z"

    @property
    def date(self):
        return self.get("TradeDate") or self.time[:10].replace("-", "")

    def lots(self, name):
        if (lots := number(name, self[name])) != int(lots):
            raise ValueError(f"{name} {lots} is not a whole number of lots")
        if self["Side"] not in SIGNS:
            raise ValueError(f"Side {self['Side']} is neither a purchase nor a sale")
        return SIGNS[self["Side"]] * int(lots)

    def fee(self):
        """Adds up the commission and the other fees, each of which may be a sum or an amount for each lot."""
        if len({text for name, text in self.pairs if name in ("Currency", "CommCurrency", "MiscFeeCurr")}) > 1:
            raise ValueError("the fees are in another currency")
        fees = []
        if "Commission" in self:
            fees.append([number("Commission", self["Commission"]), "CommType", self.get("CommType", "3")])
        for name, text in self.pairs:
            if name == "MiscFeeAmt":
                fees.append([number(name, text), "MiscFeeBasis", "0"])
            elif name == "MiscFeeBasis" and fees:
                fees[-1][1:] = name, text
        lots = abs(self.lots("LastQty"))
        times = {("CommType", "3"): 1, ("CommType", "1"): lots, ("MiscFeeBasis", "0"): 1, ("MiscFeeBasis", "1"): lots}
        for amount, name, basis in fees:
            if amount and (name, basis) not in times:
                raise ValueError(f"a fee with {name} {basis} cannot be worked out")
        return sum(amount * times[name, basis] for amount, name, basis in fees if amount)


def number(name, text):
    if not re.fullmatch(r"-?(\d{1,20}\.?\d*|\.\d+)", text):
        raise ValueError(f"{name} {text!r} is not a number")
    return Decimal(text)


@dataclass
class Order:
    """An order keeps its first id through every replacement, though each of those gives it a new ClOrdID."""

    id: str
    date: str
    # The last `order` message that was made for it.
    placed: dict | None = None
    lasts_overnight: bool = False
    has_ended: bool = False


class Session:
    """After a restart, give it the session's earlier messages again: it makes the same changes, which count once."""

    def __init__(self, firm, warn):
        self.firm, self.warn = firm, warn
        # What each report gave, in case it comes again.
        self.changes = {}
        # By date and ExecID. All the reports about one fill share a chain, which ends with the trade in force.
        self.chains = {}
        # The date on which each fill's or correction's ExecID was last used.
        self.dates = {}
        # By account and by each ClOrdID that the order has had.
        self.orders = {}

    def changes_of(self, report):
        if not report["MsgType"].isalnum():
            raise ValueError("the fields must be separated by SOH")
        # A strategy's legs have reports of their own.
        if report["MsgType"] != "8" or report.get("MultiLegReportingType") == STRATEGY:
            return []
        name, is_trade = f"{report.date}-{report['ExecID']}", report.kind in ("fill", "correction", "bust")
        # Other reports may share an ExecID, as those of an order's status do.
        key = name if is_trade else (name, *map(report.get, ("ExecType", "OrdStatus", "ClOrdID", "OrderID")))
        if key in self.changes:
            return self.changes[key]
        common = {"time": report.time, "firm": self.firm, "account": report["Account"]}
        order = self.order_of(report)
        changes = self.trades_of(report, name, common, order) if is_trade else []
        if order:
            changes += self.order_changes(report, common | {"id": order.id}, order)
        self.changes[key] = changes
        return changes

    def trades_of(self, report, name, common, order):
        trade = {"type": "trade", "id": name, "revision": 0, **common}
        try:
            trade["instrument"] = report.first("SecurityID", "Symbol")
            trade["quantity"] = 0 if report.kind == "bust" else report.lots("LastQty")
            if trade["quantity"] and "LastPx" in report:
                # A float holds FIX's 15 digits, and is written with the same ones.
                trade |= {"price": float(number("LastPx", report["LastPx"])), "fee": float(report.fee())}
        except ValueError as error:
            # The trade still goes, so that the worker marks the account's margin or its equity as unknown.
            self.warn(error)
        if report.kind == "fill":
            trades = [trade | ({"order_id": order.id} if order else {})]
            self.chains.setdefault(name, trades.copy())
        else:
            refers_to = report.get("ExecRefID", "unknown")
            earlier = f"{report.get('TradeDate') or self.dates.get(refers_to, report.date)}-{refers_to}"
            # If that report was never seen, the worker marks the account until it has the original.
            chain = self.chains[name] = self.chains.setdefault(earlier, [trade | {"id": earlier}])
            trades = revise(chain[-1], trade, report.kind)
            chain.append(trades[-1])
        self.dates[report["ExecID"]] = report.date
        return trades

    def order_of(self, report):
        """Returns None for a report that says nothing of an order in one instrument."""
        names = [report[name] for name in ("OrigClOrdID", "ClOrdID") if name in report] or [report.get("OrderID")]
        # To reject a duplicate or a replacement leaves the order itself working.
        is_about_request = report.get("OrdRejReason") == DUPLICATE_ORDER or "OrigClOrdID" in report
        if None in names or report.get("MultiLegReportingType") == LEG:
            return None
        if report.kind == "rejected" and is_about_request:
            return None
        keys = [(report["Account"], name) for name in names]
        order = next((self.orders[key] for key in keys if key in self.orders), None)
        if report.kind in ("correction", "bust"):
            return order
        # A ClOrdID need be unique only within a day.
        if order is None or (order.date != report.date and is_used_again(order, report)):
            order = Order(f"{report.date}-{names[0]}", report.date)
        self.orders |= dict.fromkeys(keys, order)
        return order

    def order_changes(self, report, common, order):
        status = report.get("OrdStatus")
        if "TimeInForce" in report and report.kind != "pending":
            order.lasts_overnight = report["TimeInForce"] in GOOD_TILL_CANCEL_OR_DATE
        if status in ENDED or (status == DONE_FOR_DAY and not order.lasts_overnight):
            return [] if order.has_ended else self.end(report, common, order)
        if order.has_ended:
            # A bust can put lots of a filled order back on the market.
            if not (order.placed and report.kind in ("correction", "bust") and status in ("0", "1")):
                return []
            order.has_ended = False
            return [order.placed | common]
        # Until a replacement is done, the order works on its old terms.
        if report.kind in ("new", "replaced") or (not order.placed and "OrderQty" in report):
            return self.place(report, common, order)
        return []

    def place(self, report, common, order):
        placed = {"type": "order", **common, "revision": 0, "placed": True}
        try:
            placed["instrument"] = report.first("SecurityID", "Symbol")
            placed["quantity"] = report.lots("OrderQty")
            if "Price" in report and report.get("OrdType") not in MARKET_OR_STOP:
                placed["price"] = float(number("Price", report["Price"]))
        except ValueError as error:
            # It still goes, with no quantity, so that the worker knows of an order that it cannot count.
            placed.pop("quantity", None)
            self.warn(error)
        if order.placed:
            has_changed = any(
                placed.get(term) != order.placed.get(term) for term in ("instrument", "quantity", "price")
            )
            placed["revision"] = order.placed["revision"] + (has_changed or report["ExecType"] == "5")
        order.placed = placed
        return [placed]

    def end(self, report, common, order):
        try:
            filled = report.lots("CumQty") if number("CumQty", report["CumQty"]) else 0
        except ValueError as error:
            self.warn(error)
            return []
        order.has_ended = True
        return [{"type": "order_end", **common, "filled": filled}]


def is_used_again(order, report):
    """Tells whether a report of a later date is about another order with the same ClOrdID."""
    is_new = report.kind == "new" and "TradeDate" in report
    return "OrigClOrdID" not in report and (order.has_ended or is_new)


def revise(in_force, trade, kind):
    revision = {"id": in_force["id"], "revision": in_force["revision"] + 1, "time": trade["time"]}
    revision |= {"order_id": in_force["order_id"]} if "order_id" in in_force else {}
    bust = {name: value for name, value in in_force.items() if name != "fee"} | revision | {"quantity": 0}
    if kind == "bust":
        return [bust]
    return [trade | revision] if trade["account"] == in_force["account"] else [bust, trade]


def messages_in(lines):
    """Yields each message with its first line's number, or an error in its place. A field may hold line ends."""
    text, first = b"", 0
    for line_number, line in enumerate(lines, 1):
        for part in re.split(rb"(?<=\x0110=\d{3}\x01)(?=[^=\x01]*8=FIX)|(?<=\r)(?=8=FIX|35=)", line):
            # A log may put a time before each message.
            start = re.match(rb"[^=\x01]*?(?=8=FIX)", part)
            if text and start:
                yield first, ValueError("the message has no CheckSum")
            if start or not text:
                text, first = b"", line_number
            text += part[start.end() :] if start else part
            try:
                message = parse(text) if text.strip() else None
            except ParsingError:
                message = ValueError("this is not a FIX message")
            if message is not None:
                yield first, message
            if message is not None or not text.strip():
                text = b""
    if text:
        yield first, ValueError("the message has no CheckSum")


def parse(text):
    """Returns None if there is more to come. A message with no BeginString ends with its line."""
    parser = FixParser(allow_empty_values=True, allow_missing_begin_string=True, strip_fields_before_begin_string=False)
    parser.append_buffer(text.rstrip(b"\r\n\x01") + (b"\x01" if text.startswith(b"8=") else b"\x0110=000\x01"))
    return parser.get_message()


def main(firm):
    status = 0

    def warn(error):
        nonlocal status
        status = 1
        print(f"line {line_number}: {error}", file=sys.stderr)

    session = Session(firm, warn)
    for line_number, message in messages_in(sys.stdin.buffer):  # noqa: B007
        try:
            if isinstance(message, ValueError):
                raise message
            for change in session.changes_of(Report(message)):
                print(json.dumps(change), flush=True)
        except ValueError as error:
            warn(f"{error}, so it is left out")
    return status


if __name__ == "__main__":
    sys.exit(main(sys.argv[1]) if len(sys.argv) == 2 else __doc__)
