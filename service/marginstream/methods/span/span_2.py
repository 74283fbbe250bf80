"""Finds the combined commodities that CME margins by SPAN 2. Their arrays stay in its files, with no mark on them.

CME's list of products is long and changes, so this errs towards calling a product moved. The options correct it.
"""

from collections.abc import Mapping

from marginstream.methods.skipped_records import names_in
from marginstream.methods.span.files import Complex, Product

# Each of these options takes a list of combined commodities' codes.
MOVED_OPTION, NOT_MOVED_OPTION = "span2", "not_span2"

# These are the first weekends on which clearing members could move each asset class to SPAN 2.
_ENERGY_FROM, _EQUITY_FROM = "2023-07-21", "2024-10-18"
_NYMEX = {"NYM", "NYMEX"}
# These are platinum and palladium. NYMEX's other products are nearly all energy.
_NYMEX_METALS = {"PL", "PO", "PLM", "PA", "PAO", "PAM"}
_EQUITY_EXCHANGES = {"CME", "CBT", "CBOT"}
# The main equity index futures, for a file that does not say how its products are quoted.
_EQUITY_FUTURES = {"ES", "MES", "SP", "NQ", "MNQ", "RTY", "M2K", "YM", "MYM", "ME", "EMD", "NK", "NKD", "N1", "NIY"}


def moved_to_span_2(source: Complex, business_date: str, options: Mapping[str, str]) -> set[str]:
    """A combined commodity moves whole, so one product that has moved stands for all in it."""
    moved = {product.commodity for product in source.products if _has_moved(product, business_date)}
    metals = {each.commodity for each in source.products if each.exchange in _NYMEX and each.code in _NYMEX_METALS}
    return (moved - metals | names_in(options, MOVED_OPTION)) - names_in(options, NOT_MOVED_OPTION)


def _has_moved(product: Product, business_date: str) -> bool:
    if product.exchange in _NYMEX:
        return business_date >= _ENERGY_FROM
    is_equity = product.exchange in _EQUITY_EXCHANGES and (product.is_index or product.code in _EQUITY_FUTURES)
    return is_equity and business_date >= _EQUITY_FROM
