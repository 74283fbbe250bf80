"""Checks the search for the worst outcome of working orders against every outcome there is."""

from decimal import Decimal
from itertools import product

from marginstream.messages import AccountId
from marginstream.messages.money import BILLION, to_billionths
from marginstream.methods import DEFAULT_TERMS, Kind
from marginstream.methods.fill_costs import FillCosts
from marginstream.methods.holding import Holding
from marginstream.methods.house_rules import HouseRules, Rule
from marginstream.methods.worst_case import CannotMargin, WorstCases
from tests.properties.seeds import chance

# For each number of instruments, the most lots of one order that still lets every outcome be tried.
LOTS_MAX = {1: 300, 2: 30, 3: 7, 4: 3, 7: 1, 8: 1}


def random_rules(random, parameters, rows):
    def rule(**patterns):
        multiplier, on = Decimal(random.choice(("1.1", "1.5", "2"))), random.choice(("risk", "requirement"))
        return Rule(multiplier, on=on, short_option_charge=random.choice((None, Decimal(500))), **patterns)

    by_product = [rule(product=parameters.contract(random.choice(rows)).product) for _ in range(random.randint(0, 2))]
    rules = (*by_product, rule()) if chance(random, 0.4) else ()
    return HouseRules(rules).for_silo(AccountId("H", "F", "A", ""), "")


def random_orders(random, keys, positions):
    """Returns (quantity, cost of each lot) pairs by key."""
    count = random.choice([count for count in LOTS_MAX if count <= len(keys)])
    orders = {}
    for key in random.sample(keys, count):
        signs = random.choice(((1,), (-1,), (1, -1), (1, 1)) if count < 7 else ((1,), (-1,)))
        if key[1] != Kind.NET and positions.get(key, 0) < LOTS_MAX[count]:
            signs = (1,)
        costs = (0, 0, random.randint(-50, 500) * BILLION)
        orders[key] = [(sign * random.randint(1, LOTS_MAX[count]), random.choice(costs)) for sign in signs]
    return orders


def fill_costs(key, orders):
    sides = {True: {}, False: {}}
    for quantity, cost in orders:
        sides[quantity > 0][cost] = sides[quantity > 0].get(cost, 0) + abs(quantity)
    return FillCosts(key, sides[True], sides[False])


def dearest_fills(orders):
    """Returns the most that the fills can cost, by the net quantity that they come to."""
    dearest = {0: 0}
    for quantity, cost in orders:
        before, dearest = dearest, {}
        for (net, paid), lots in product(before.items(), range(abs(quantity) + 1)):
            after = net + (lots if quantity > 0 else -lots)
            dearest[after] = max(dearest.get(after, paid + lots * cost), paid + lots * cost)
    return dearest


def check_worst_case(random, parameters, silo, positions, keys, terms=DEFAULT_TERMS):
    """Returns the number of instruments, the reservation and the true worst, or None if some outcome has no margin."""
    rules = random_rules(random, parameters, [row for row, _ in keys])
    orders = random_orders(random, keys, positions)
    dearest = [dearest_fills(one) for one in orders.values()]
    outcomes = list(product(*dearest))
    holding = Holding(parameters, parameters.calculator(2**20), silo, positions, terms, rules)
    *margins, now = holding.margins([*(dict(zip(orders, one, strict=True)) for one in outcomes), {}])
    try:
        found = WorstCases(parameters).of(silo, positions, terms, rules, [fill_costs(*one) for one in orders.items()])
    except CannotMargin:
        return None
    if any(margin.status == "failed" for margin in margins):
        return None
    assert found.owed == to_billionths(now.house_requirement)
    worst = -found.owed + max(
        to_billionths(margin.house_requirement) + sum(costs[net] for costs, net in zip(dearest, outcome, strict=True))
        for margin, outcome in zip(margins, outcomes, strict=True)
    )
    assert found.added >= worst
    assert found.added == worst or len(orders) > 1
    return len(orders), found.added, worst
