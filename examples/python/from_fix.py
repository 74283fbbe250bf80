"""Turns one FIX session's messages on standard input, one a line, into trades: from_fix.py FIRM"""

import json
import sys
from fractions import Fraction

ACCOUNT, EXEC_ID, EXEC_REF_ID, EXEC_TRANS_TYPE, LAST_QTY, MSG_TYPE = "1", "17", "19", "20", "32", "35"
SECURITY_ID, SIDE, TRANSACT_TIME, TRADE_DATE, EXEC_TYPE, MULTI_LEG = "48", "54", "60", "75", "150", "442"
SIGNS = {"1": 1, "2": -1, "5": -1, "6": -1}
# ExecTransType is in FIX 4.2 and earlier. Where it is absent or New, ExecType decides.
BY_TRANS_TYPE = {"1": "bust", "2": "correction", "3": None}
BY_EXEC_TYPE = {"1": "fill", "2": "fill", "F": "fill", "G": "correction", "H": "bust"}


def kind_of(report):
    # A strategy's legs have reports of their own.
    if report[MSG_TYPE] != "8" or report.get(MULTI_LEG) == "3":
        return None
    return BY_TRANS_TYPE.get(report.get(EXEC_TRANS_TYPE), BY_EXEC_TYPE.get(report[EXEC_TYPE]))


def lots_of(report):
    lots = Fraction(report[LAST_QTY])
    if lots.denominator != 1:
        raise ValueError(f"LastQty {report[LAST_QTY]} is not a whole number of lots")
    return SIGNS[report[SIDE]] * int(lots)


class Session:
    """After a restart, give it the session's earlier messages again: it makes the same trades, which count once."""

    def __init__(self, firm):
        self.firm = firm
        # Both by report. All the reports about one fill share a chain, which ends with the trade in force.
        self.chains = {}
        self.trades = {}

    def trades_of(self, report):
        kind = kind_of(report)
        if kind is None:
            return []
        name = f"{report[TRADE_DATE]}-{report[EXEC_ID]}"
        if name not in self.trades:
            stamp = report[TRANSACT_TIME]
            trade = {
                "type": "trade",
                "id": name,
                "revision": 0,
                "time": f"{stamp[:4]}-{stamp[4:6]}-{stamp[6:8]}T{stamp[9:]}Z",
                "firm": self.firm,
                "account": report[ACCOUNT],
                "instrument": report[SECURITY_ID],
                "quantity": 0 if kind == "bust" else lots_of(report),
            }
            if kind == "fill":
                self.chains.setdefault(name, [trade])
                self.trades[name] = [trade]
            else:
                earlier = f"{report[TRADE_DATE]}-{report[EXEC_REF_ID]}"
                # If that report was never seen, the worker marks the account until it has the original.
                chain = self.chains.setdefault(earlier, [trade | {"id": earlier}])
                self.chains[name], self.trades[name] = chain, revise(chain[-1], trade, kind)
                chain.append(self.trades[name][-1])
        return self.trades[name]


def revise(in_force, trade, kind):
    revision = {"id": in_force["id"], "revision": in_force["revision"] + 1, "time": trade["time"]}
    bust = in_force | revision | {"quantity": 0}
    if kind == "bust":
        return [bust]
    return [trade | revision] if trade["account"] == in_force["account"] else [bust, trade]


if __name__ == "__main__":
    session = Session(sys.argv[1])
    for line in sys.stdin:
        fields = dict(field.split("=", 1) for field in line.rstrip("\r\n\x01").split("\x01"))
        for one in session.trades_of(fields):
            print(json.dumps(one), flush=True)
