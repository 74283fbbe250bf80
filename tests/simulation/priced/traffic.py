"""A back office that keeps true books, and careless producers that send them late, twice and sometimes wrong."""

from decimal import Decimal
from typing import NamedTuple

from tests.reference.equity import Ledger, exact
from tests.simulation.auditor import name_of
from tests.simulation.priced.market import EVERY_LISTING, LISTED_ON
from tests.simulation.traffic import Message, spoiled
from tests.support.changes import collateral, snapshot, trade, transfer


def written(amount):
    return str(Decimal(amount.numerator) / amount.denominator)


class Customer(NamedTuple):
    account: str
    codes: list
    # How the account's money is sent: in "snapshots", in "transfers" from nothing, or as "collateral".
    style: str
    careless: bool
    terms: dict
    # The opening snapshot, and every trade, transfer and revision since, with its true price. No roll is among them.
    books: list


class PricedTraffic:
    def __init__(self, draw):
        self._draw, self._delayed, self._sent = draw, [], []
        # The parameter set in force, at about whose prices the customers trade.
        self.listings = EVERY_LISTING
        self.customers = {}
        # No change may be stamped as early as a snapshot that was made without it.
        self.rolled_to = 0
        for number in range(draw.randint(2, 6)):
            codes = draw.sample([code for code in EVERY_LISTING if code not in LISTED_ON], 3)
            codes += draw.sample(list(LISTED_ON), draw.choice([0, 0, 1]))
            style = draw.choices(["snapshots", "transfers", "collateral"], (4, 1, 1))[0]
            terms = {"long_option_value": False} if style == "snapshots" and draw.random() < 0.3 else {}
            customer = Customer(f"A{number}", codes, style, draw.random() < 0.4, terms, [])
            self.customers["JSCC", "F", customer.account, ""] = customer
            if style != "transfers":
                self._open(customer)

    def is_in_flight(self, name):
        return any(name_of(message.change) == name for message in self._delayed)

    def next(self, now, _):
        draw = self._draw
        while not self._delayed or draw.random() > 0.3 + len(self._delayed) / 20:
            customer = draw.choice(list(self.customers.values()))
            makers = (self._trade, self._transfer, self._revision, self._roll, self._collateral, self._again)
            if message := draw.choices(makers, (8, 4, 3, 2, 1, 3))[0](customer, max(now, self.rolled_to + 1)):
                self._delayed.append(message)
                if draw.random() < 0.8:
                    return self._send(-1, now)
        return self._send(draw.randrange(len(self._delayed)), now)

    def roll_all(self, cutoff):
        self._delayed += [self._roll_at(one, cutoff) for one in self.customers.values() if self._draw.random() < 0.8]

    def _send(self, place, now):
        message = self._delayed[place]
        if self.customers[name_of(message.change)].careless and self._draw.random() < 0.04:
            return spoiled(self._draw, message, now)
        self._sent.append(self._delayed.pop(place))
        return message

    def _price(self, code):
        """Some have more places than any tick, and some the noise of a binary float."""
        price = self.listings.get(code, EVERY_LISTING[code]).price * self._draw.randint(990, 1010) / 1000
        return f"{float(price):.2f}{self._draw.choice(['', '', '', '00002', '0000000004'])}"

    def _open(self, customer):
        draw = self._draw
        held = [code for code in customer.codes if draw.random() < 0.7]
        entries = [{"instrument": code, "net": draw.randint(-3, 3), "price": self._price(code)} for code in held]
        money = {"cash": draw.choice([-1, 10, 30, 60, 100]) * 10**5, "securities": draw.choice([0, 0, 5 * 10**6])}
        customer.books.append(snapshot(0, entries, revision=0, account=customer.account, **money, **customer.terms))
        self._delayed.append(self._snapshot(customer, customer.books[0], 0))

    def _snapshot(self, customer, change, time):
        if customer.style == "collateral" or (customer.careless and self._draw.random() < 0.1):
            change = _without(change, "cash", "securities")
        if (customer.style == "collateral" or customer.careless) and self._draw.random() < 0.15:
            change = change | {"positions": [_without(entry, "price") for entry in change["positions"]]}
        return Message(change, time)

    def _roll(self, customer, now):
        time = now - self._draw.choice([0, 0, 5, 60, 400])
        return self._roll_at(customer, time) if time > 0 else None

    def _roll_at(self, customer, time):
        """Settles the futures into cash. A second roll of one time is a correction, at other prices."""
        self.rolled_to = max(self.rolled_to, time)
        stamp = snapshot(time, [])["time"]
        ledger = Ledger([change for change in customer.books if change["time"] <= stamp])
        prices = {code: round(float(self._price(code)), 1) for code in ledger.positions}
        worth = ledger.value(EVERY_LISTING, {code: exact(price) for code, price in prices.items()})
        entries = [{"instrument": c, "net": ledger.positions[c].net, "price": price} for c, price in prices.items()]
        money = {"cash": written(worth.in_cash), "securities": written(worth.securities)}
        change = snapshot(time, entries, revision=len(self._sent) + len(self._delayed), **money, **customer.terms)
        return self._snapshot(customer, change | {"account": customer.account}, time)

    def _trade(self, customer, now, **fields):
        draw = self._draw
        code, fields = draw.choice(customer.codes), {"id": f"T{len(customer.books)}"} | fields
        held = Ledger(customer.books).positions.get(code)
        quantity = -held.net if held and draw.random() < 0.4 else draw.randint(-2, 2)
        fields |= {"price": self._price(code), "fee": draw.choice([0, 275, 825.5])}
        customer.books.append(change := trade(None, code, quantity, now, account=customer.account, **fields))
        if customer.careless and quantity and draw.random() < 0.2:
            # The price may follow in a repeat.
            self._delayed += [Message(change, now)] * draw.randint(0, 1)
            change = _without(change, "price", "fee")
        return Message(change, now)

    def _transfer(self, customer, now, **fields):
        draw = self._draw
        if customer.style == "collateral" and draw.random() < 0.9:
            return None
        # Transfers have ids of their own, so one may be named as a trade is.
        fields = {"id": f"T{len(customer.books) - 1}"} | fields
        money = {"cash": draw.choice([-20, -5, 0, 3, 10, 25]) * 100_000.25, "securities": draw.choice([0, 0, 10**6])}
        customer.books.append(change := transfer(None, now, account=customer.account, **money, **fields))
        return Message(change, now)

    def _revision(self, customer, now):
        """A quantity or an amount of 0 is a bust."""
        if not (made := [change for change in customer.books if "id" in change]):
            return None
        old = self._draw.choice(made if self._draw.random() < 0.2 else made[-5:])
        revisions = [one for one in made if (one["type"], one["id"]) == (old["type"], old["id"])]
        maker = self._trade if old["type"] == "trade" else self._transfer
        return maker(customer, now, id=old["id"], revision=len(revisions))

    def _collateral(self, customer, now):
        if customer.style != "collateral" and not (customer.careless and self._draw.random() < 0.1):
            return None
        amount = self._draw.choice([0, 2, 5]) * 10**6
        return Message(collateral(now, amount, revision=0, account=customer.account), now)

    def _again(self, _, now):
        """A repeat, or a contradiction."""
        if not self._sent:
            return None
        change, time, *_ = message = self._draw.choice(self._sent if self._draw.random() < 0.2 else self._sent[-20:])
        if self.customers[name_of(change)].careless and now - time < 200 and self._draw.random() < 0.2:
            other = {"transfer": {"cash": 7}, "trade": {"price": 7}}.get(change["type"], {})
            return Message(change | {field: other[field] for field in other.keys() & change.keys()}, time)
        return message


class LateDepositTraffic(PricedTraffic):
    """One overdrawn customer, whose snapshot and deposit are sent in that order and are all that it has."""

    def __init__(self, draw):
        super().__init__(draw)
        books = [snapshot(0, [], revision=0, account="A0", cash=-(10**5)), transfer("T", 5, account="A0", cash=10**5)]
        self.customers = {("JSCC", "F", "A0", ""): Customer("A0", [], "snapshots", False, {}, books)}
        self._delayed = [Message(books[0], 0), Message(books[1], 5)]

    def next(self, now, _):
        return self._send(0, now)


def _without(fields, *names):
    return {name: value for name, value in fields.items() if name not in names}
