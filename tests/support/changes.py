"""Position changes as a producer writes them. A time may be given as seconds after OPENING."""

from datetime import UTC, datetime, timedelta

OPENING = datetime(2025, 1, 6, tzinfo=UTC)


def stamp(time):
    return (OPENING + timedelta(seconds=time)).isoformat() if isinstance(time, int | float) else time


def _change(kind, time, fields):
    return {"type": kind, "time": stamp(time), "firm": "F", "account": "A", **fields}


def trade(trade_id, instrument, quantity, time=10, **fields):
    return _change("trade", time, {"id": trade_id, "instrument": instrument, "quantity": quantity, **fields})


def snapshot(time, positions, **fields):
    """`positions` is a list as on the wire, or {instrument: net}."""
    if isinstance(positions, dict):
        positions = [{"instrument": instrument, "net": net} for instrument, net in positions.items()]
    return _change("snapshot", time, {"positions": positions, **fields})


def collateral(time, amount, **fields):
    return _change("collateral", time, {"amount": amount, "currency": "JPY", **fields})


def transfer(transfer_id, time, **fields):
    return _change("transfer", time, {"id": transfer_id, **fields})


def order(order_id, instrument, quantity, time=10, **fields):
    return _change("order", time, {"id": order_id, "instrument": instrument, "quantity": quantity, **fields})


def order_end(order_id, time=20, **fields):
    return _change("order_end", time, {"id": order_id, **fields})


def close_account(time, **fields):
    return _change("close_account", time, fields)


def restriction(level, time=10, **fields):
    return {"type": "restriction", "time": stamp(time), "level": level, **fields}


def price(instrument, amount, time):
    return {"type": "price", "instrument": instrument, "price": amount, "time": stamp(time)}


def close(time, due, **fields):
    return {"type": "close", "time": stamp(time), "due": stamp(due), **fields}


def expiry(time, period, price, products, **fields):
    return {"type": "expiry", "time": stamp(time), "period": period, "price": price, "products": products, **fields}


def key_of(change):
    parts = (change.get("house", "JSCC"), change["firm"], change["account"], change.get("customer", ""))
    return "|".join(part.replace("%", "%25").replace("|", "%7C") for part in parts).encode()
