"""Files the records of one exchange complex under what they describe."""

from typing import NamedTuple, TypeVar

from marginstream.formats.span.columns import Record
from marginstream.formats.span.u2 import records
from marginstream.formats.span.u2.arrays import Arrays
from marginstream.formats.span.u2.commodities import CommodityRecords
from marginstream.formats.span.u2.records import SeriesKey
from marginstream.formats.span.values import NO_PERIOD, OPTION_TYPES

# A product is identified by its exchange, code and type.
ProductKey = tuple[str, str, str]
K = TypeVar("K")
P = TypeVar("P", bound=records.OfProduct)


class Link(NamedTuple):
    """The combined commodity in which a product is margined, and the terms that its record 2 gives."""

    commodity: CommodityRecords
    array_exponent: int
    futures_style: bool
    unsupported: str = ""


class Index:
    def __init__(self, header: records.Header) -> None:
        self.header = header
        self.arrays = Arrays(header.file)
        # These are the unknown record types in the complex, and the line of its last record that could raise an amount.
        self.skipped: tuple[str, ...] = ()
        self.last_rule_line = 0
        self.conversions: list[records.Conversion] = []
        self.inter_spreads: list[records.InterSpread] = []
        self.pricings: dict[ProductKey, records.Pricing] = {}
        # The key is the file's code, or EXCHANGE:CODE if an earlier exchange uses the same one.
        self.commodities: dict[str, CommodityRecords] = {}
        self._by_exchange: dict[tuple[str, str], CommodityRecords] = {}
        self._latest: dict[str, CommodityRecords] = {}
        self._links: dict[ProductKey, Link] = {}
        self._moves: dict[tuple[str, str], list[records.Move]] = {}
        self._series_terms: dict[SeriesKey, records.SeriesTerms] = {}
        # This holds the first record B for each key, with the futures period left out.
        self._by_option_period: dict[SeriesKey, records.SeriesTerms] = {}

    def add(self, record: Record) -> None:
        """Files a record. Records 1 and 5 only name exchanges and reporting groups, so nothing is kept of them."""
        if isinstance(record, records.OfCommodity | records.OfProduct | records.Products | records.Move):
            self.last_rule_line = record.line
        match record:
            case records.SeriesTerms():
                key = _canonical(records.series_key(record))
                _file_once(self._series_terms, key, record)
                self._by_option_period.setdefault(key._replace(futures_period=""), record)
            case records.Pricing():
                _file_once(self.pricings, (record.exchange, record.product, record.type), record)
            case records.Products():
                self._add_products(record)
            case records.OfCommodity():
                if record.commodity not in self._latest:
                    cause = f"no record 2 of {record.commodity!r} comes before it"
                    raise record.error(records.OfCommodity.commodity, cause)
                self._latest[record.commodity].records.append(record)
            case records.InterSpread():
                self.inter_spreads.append(record)
            case records.Conversion():
                self.conversions.append(record)
            case records.Move():
                self._moves.setdefault((record.exchange, record.product), []).append(record)

    def _add_products(self, record: records.Products) -> None:
        layout = records.Products
        commodity = self._by_exchange.get((record.exchange, record.commodity))
        if commodity is None:
            code = f"{record.exchange}:{record.commodity}" if record.commodity in self._latest else record.commodity
            commodity = CommodityRecords(code, record)
            self.commodities[code] = self._by_exchange[record.exchange, record.commodity] = commodity
        self._latest[record.commodity] = commodity
        first = commodity.first
        for column in (layout.risk_exponent, layout.currency, layout.option_style, layout.cap_option_value):
            if column.raw(record).strip() and column.raw(record) != column.raw(first):
                raise record.error(column, f"it differs from line {first.line}")
        for given in record.each(layout.product, layout.type):
            key = record.exchange, given.product, given.type
            link = Link(commodity, first.risk_exponent - given.array_locator, first.option_style == "F")
            if self._links.setdefault(key, link) != link:
                raise given.error(layout.product, f"{' '.join(key)} is already in {self._links[key].commodity.code}")

    def code_of(self, exchange: str, code: str) -> str:
        """Returns a combined commodity's code. An undefined one keeps its exchange, so it is taken for no other."""
        if found := self._by_exchange.get((exchange, code)):
            return found.code
        return f"{exchange}:{code}" if exchange else code

    def link(self, key: ProductKey) -> Link | None:
        """Returns where a product is margined once any record R has moved it."""
        link = self._links.get(key)
        for move in self._moves.get(key[:2], ()):
            if link and move.commodity not in ("", link.commodity.first.commodity):
                continue
            target = self._by_exchange.get((move.new_exchange, move.new_commodity))
            if target is None:
                raise move.error(records.Move.new_commodity, f"no record 2 of {move.new_exchange} defines it")
            link = link or self._links.get((move.new_exchange, move.new_product, key[2]))
            if link is None:
                return Link(target, target.first.risk_exponent, target.first.option_style == "F")
            old, new = link.commodity.first, target.first
            alike = (old.currency, old.risk_exponent) == (new.currency, new.risk_exponent)
            fault = "" if alike else "a product moved to a combined commodity of another currency or risk exponent"
            return link._replace(commodity=target, unsupported=fault)
        return link

    def series_terms(self, key: SeriesKey) -> records.SeriesTerms | None:
        """Finds a series' record B. If it or an option's array has no futures period, the option period decides."""
        key = _canonical(key)
        terms = self._series_terms.get(key)
        if terms or not key.option_period:
            return terms
        if key.futures_period:
            return self._series_terms.get(key._replace(futures_period=""))
        return self._by_option_period.get(key)


def _canonical(key: SeriesKey) -> SeriesKey:
    """Blanks the periods that do not apply to a series, which a file may write as blanks or as zeros."""
    futures_period = "" if key.futures_period.startswith(NO_PERIOD) else key.futures_period
    return SeriesKey(*key[:3], futures_period, key.option_period if key.type in OPTION_TYPES else "")


def _file_once(filed: dict[K, P], key: K, record: P) -> None:
    earlier = filed.setdefault(key, record)
    if earlier.text != record.text:
        raise record.error(records.OfProduct.product, f"line {earlier.line} describes it otherwise")
