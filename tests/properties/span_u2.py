"""A reference SPAN market as a positional (U2) file.

The columns are typed from the published layout, apart from the product's declarations, so that the two cannot share
a mistake.
"""

from fractions import Fraction

from tests.reference.span_model import ACCOUNT_TYPES, WHOLE, ScanSpread

EXCHANGE = "XCH"
SYMBOLS = {"USD": "$", "JPY": "Y", "EUR": "E"}


def line(*cells):
    """From (column, text) pairs, in any order."""
    text = ""
    for column, cell in sorted(cells):
        assert len(text) < column
        text = text.ljust(column - 1) + cell
    return text.rstrip()


def digits(number, width, places=0):
    scaled = Fraction(number) * 10**places
    assert scaled.denominator == 1
    assert 0 <= scaled < 10**width
    return f"{int(scaled):0{width}}"


def signed(number, width, places=0):
    return digits(abs(number), width, places) + ("-" if number < 0 else "+")


def chunks(items, size):
    items = list(items)
    return [items[start : start + size] for start in range(0, len(items), size)] or [[]]


def tier_cells(numbered, column, days_column):
    return [
        (column, "".join(f"{number:02}{tier.first[:6]}{tier.last[:6]}" for number, tier in numbered)),
        (days_column, "".join(f"{tier.first[6:]:2}{tier.last[6:]:2}" for _, tier in numbered)),
    ]


def u2_text(market):
    lines = [f"0 {EXCHANGE:6}20261224SF 1700202612241710U2N{'Y' if market.caps_option_value else 'N'}"]
    for (source, target), rate in market.exchange_rates.items():
        lines.append(f"T {source}{SYMBOLS[source]}{target}{SYMBOLS[target]}{digits(rate, 10, 6)}")
    lines.append(f"1 {EXCHANGE}  01")
    writers = [CommodityWriter(market, code) for code in market.commodities]
    for writer in writers:
        lines += writer.definitions()
    lines.append(line((1, "5 ALL"), (13, "".join(f"{code:6}" for code in market.commodities))))
    for spread in market.spreads:
        lines += inter_spread_lines(spread)
    for writer in writers:
        lines += writer.arrays()
    return "".join(text + "\r\n" for text in lines)


def inter_spread_lines(spread):
    scanning = isinstance(spread, ScanSpread)
    shared = [(1, f"6 ALL{spread.priority:04}"), (110, "S" if spread.is_super else "")]
    if scanning:
        target = spread.target
        shared += [
            (10, digits(spread.gain_allowance * 100, 7, 4)),
            (89, f"04{EXCHANGE}{'Y' if target.required else 'N'}{target.commodity}"),
            (111, f"{digits(target.ratio, 7, 4)}{spread.legs_min:04}"),
        ]
    else:
        shared += [
            (10, digits(spread.rate, 7, 2) if spread.flat else digits(spread.rate * 100, 7, 4)),
            (89, "20" if any(leg.tier for leg in spread.legs) else "01"),
            (101, "F" if spread.flat else ""),
            (151, "N" if spread.barred_to_customers else ""),
        ]
    for legs in chunks(spread.legs, 4):
        cells = [(102, "".join(f"{leg.tier:02}" for leg in legs))]
        for place, leg in enumerate(legs):
            flag = " " if not scanning else "Y" if leg.required else "N"
            cells.append((17 + 18 * place, f"{EXCHANGE}{flag}{leg.commodity:6}{digits(leg.ratio, 7, 4)}{leg.side}"))
        if legs[0].rate is not None:
            cells.append((122, "Y" + "".join(digits(leg.rate * 100, 7, 4) for leg in legs)))
        yield line(*shared, *cells)


class CommodityWriter:
    def __init__(self, market, code):
        self.code = code
        self.terms = terms = market.commodities[code]
        self.contracts = [contract for contract in market.contracts if contract.commodity == code]
        self.products = {contract.product: contract for contract in self.contracts}
        money = [
            *(contract.scan_range for contract in self.contracts),
            *(spread.rate for spread in terms.period_spreads + terms.tier_spreads),
            *(rate for rates in terms.delivery_rates.values() for rate in rates),
            *terms.minimum_rates.values(),
            *(loss * 100 for contract in self.contracts for loss in contract.array),
            *(1,) * bool(terms.basis_risk),
        ]
        self.exponent = max(power for power in (0, 1, 2) if all(amount % 10**power == 0 for amount in money))
        self.unit = 10**self.exponent
        # The products whose arrays need the wide records and a decimal locator.
        self.fine = {each.product for each in self.contracts if any(loss % self.unit for loss in each.array)}

    def money(self, amount, width=7):
        return digits(Fraction(amount, self.unit), width)

    def definitions(self):
        terms = self.terms
        flags = ("P" if terms.premium_style else "F") + ("Y" if terms.caps_option_value else "N")
        products = "".join(
            f"{product:10}{contract.type}{'2+' if product in self.fine else '':3}"
            for product, contract in self.products.items()
        )
        heading = f"2 {EXCHANGE} {self.code:6}{self.exponent}{terms.currency}{SYMBOLS[terms.currency]}{flags}"
        yield line((1, heading), (23, products))
        yield from self.tier_lines()
        yield from self.intra_lines()
        yield from self.delivery_lines()
        for contract in {(each.product, each.period): each for each in self.contracts}.values():
            yield line(
                (1, f"B {EXCHANGE}{contract.product:10}{contract.type}{contract.period:9}{contract.option_period}"),
                (37, f"{0:016}{self.money(contract.scan_range, 5)}0300003300{0:018}{digits(contract.scale, 6, 4)}"),
            )
        for product, contract in self.products.items():
            currency = contract.price_currency or terms.currency
            yield line(
                (1, f"P {EXCHANGE}{product:10}{contract.type}{product:15}002000"),
                (42, f"{digits(contract.value_factor, 14, 7)}{0:08}01{currency}{SYMBOLS[currency]}STD"),
            )

    def tier_lines(self):
        terms = self.terms
        scan, inter = dict(enumerate(terms.scan_tiers, 1)) if terms.scan_tiers != [WHOLE] else {}, terms.inter_tiers
        if terms.scan_each_month:
            records = {"02": {}}
        elif scan and inter:
            records = {"21": scan} if scan == inter else {"22": scan, "23": inter}
        elif scan or inter:
            records = {"10": scan} if scan else {"20": inter}
        else:
            records = {"01": {}} if terms.price_risk_method != 1 else {}
        if terms.minimum_rates and WHOLE not in terms.minimum_rates:
            records["30"] = dict(enumerate(terms.minimum_rates, 1))
        for method, tiers in records.items():
            for numbered in chunks(tiers.items(), 5):
                rates = "".join(self.money(terms.minimum_rates[tier]) for _, tier in numbered if method == "30")
                heading = (1, f"S {self.code:6}{method}{len(tiers):02}")
                yield line(heading, *tier_cells(numbered, 13, 84), (83, str(terms.price_risk_method)), (104, rates))

    def intra_lines(self):
        terms = self.terms
        ratios = "".join(digits(terms.initial_ratios[each], 4, 3) for each in ACCOUNT_TYPES)
        for numbered in chunks(terms.intra_tiers.items(), 4):
            yield line((1, f"3 {self.code:6}{'10' if numbered else '01'}"), *tier_cells(numbered, 11, 81), (69, ratios))
        for spread in terms.tier_spreads:
            for legs in chunks(enumerate(spread.legs, 1), 8):
                cells = "".join(f"{number:02}{leg.where:02}{leg.ratio:02}{leg.side}" for number, leg in legs)
                yield f"C {self.code:6}10{spread.priority:02}{len(spread.legs):02}{self.money(spread.rate)}{cells}"
        for spread in terms.period_spreads:
            for legs in chunks(spread.legs, 4):
                cells = "".join(f"{leg.where[2:]:7}{digits(leg.ratio, 6, 4)}{leg.side}" for leg in legs)
                yield f"E {self.code:6}{spread.priority:05}{self.money(spread.rate)}{cells}"

    def delivery_lines(self):
        terms = self.terms
        factors = "".join(digits(terms.adjustments[each], 3, 2) for each in ACCOUNT_TYPES)
        minimum = self.money(terms.minimum_rates.get(WHOLE, 0))
        shared = [(1, f"4 {self.code}"), (63, f"{minimum}{factors}{1 if terms.minimum_on_larger_side else 2}")]
        if terms.basis_risk:
            yield line(*shared, (9, f"11{terms.basis_risk[0]:10}{self.money(terms.basis_risk[1])}"))
        elif not terms.delivery_rates:
            yield line(*shared, (9, "01"))
        else:
            for months in chunks(enumerate(terms.delivery_rates.items(), 1), 2):
                cells = "".join(f"{n:02}{period[:6]}{''.join(map(self.money, rates))}" for n, (period, rates) in months)
                days = "".join(f"{period[6:]:2}" for _, (period, _) in months)
                yield line(*shared, (9, f"10{len(terms.delivery_rates):02}{cells}"), (57, days))

    def arrays(self):
        for each in self.contracts:
            first, second, width, places = ("83", "84", 8, 2) if each.product in self.fine else ("81", "82", 5, 0)
            values = [signed(Fraction(loss, self.unit), width, places) for loss in each.array]
            key = f"{EXCHANGE}{each.product:10}{self.code:10}{each.type}{each.right:1}"
            key += f"{each.period:9}{each.option_period:9}{each.strike:07}"
            price = "9999999+" if each.price is None else signed(each.price, 7, 2)
            yield first + key + "".join(values[:9])
            yield second + key + "".join(values[9:]) + signed(each.delta, 5, 4) + "00200000" + price
