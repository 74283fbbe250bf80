"""What the synthetic market lists. Names follow JSCC's where those are public; every figure is invented."""

from typing import Literal, NamedTuple

Calendar = Literal["monthly", "quarterly", "weekly", "flex"]


class Product(NamedTuple):
    code: str
    type: str
    size: int
    calendar: Calendar
    # Each count is given for the small market and then for the full one.
    period_counts: tuple[int, int]
    strike_counts: tuple[int, int] = (0, 0)
    strike_step: float = 0
    tick: float = 1
    # How often the product is held, relative to the others.
    popularity: float = 1


class AsTerms(NamedTuple):
    """A row of JSCC's AS-VaR table."""

    bpl: int
    sfr: int
    # There is one multiplier for each Aggregation Group, or none if the product earns no inter-commodity credit.
    multipliers: tuple[float, ...] = ()
    vfr: float = 0


class Underlying(NamedTuple):
    """A product group. Its first product is the standard one."""

    product_group: str
    # The BPF's product type.
    file: str
    # Its Aggregation Groups, from the silo down.
    groups: tuple[str, ...]
    price: float
    products: tuple[Product, ...]
    # For HS-VaR, the standard deviation of a two-day move and its correlation with the silo's common move.
    move: float = 0
    correlation: float = 0.9
    as_terms: AsTerms | None = None
    # The liquidity threshold in standard lots. With 0 there is no add-on charge.
    threshold: int = 0


def _future(code: str, size: int, calendar: Calendar = "monthly", full: int = 6, popularity: float = 1) -> Product:
    return Product(code, "FUT", size, calendar, (2, full), popularity=popularity)


def _path(leaf: str) -> tuple[str, ...]:
    parts = leaf.split("_")
    return tuple("_".join(parts[:depth]) for depth in range(1, len(parts) + 1))


def _commodity(
    group: str, leaf: str, price: float, size: int, terms: AsTerms, *more: Product, threshold: int = 0
) -> Underlying:
    file = {"IDX": "IDX", "ODE": "ODEX", "DPM": "ODEX"}.get(leaf[:3], "COM")
    products = (_future(f"{group}F", size, popularity=2 if threshold else 0.5), *more)
    return Underlying(group, file, _path(leaf), price, products, as_terms=terms, threshold=threshold)


def _energy(group: str, leaf: str, price: float, size: int, move: float, correlation: float) -> Underlying:
    return Underlying(group, "COM", _path(leaf), price, (_future(f"{group}F", size, full=24),), move, correlation)


def _share(number: int) -> Underlying:
    name, price = f"EQ{number + 1:02}", 1_500 + 350 * number
    option = Product(f"{name}E", "OOP", 100, "monthly", (int(number < 2), 4), (3, 13), price // 500 * 10, 0.1, 0.2)
    return Underlying(name, "SSO", _path(f"IDX_SSO_{name}"), price, (option,), 0.024 + 0.0005 * number, 0.6)


_INDEX = _path("IDX_IDX")
_NIKKEI = (
    _future("NK225F", 1_000, "quarterly", 19, popularity=10),
    _future("NK225MF", 100, full=16, popularity=20),
    _future("NK225MCF", 10, full=4, popularity=10),
    Product("NK225E", "OOP", 1_000, "monthly", (3, 24), (9, 200), 250, popularity=30),
    Product("NK225W2", "OOP", 100, "weekly", (1, 8), (5, 150), 125, popularity=8),
)
_TOPIX = (
    _future("TOPIXF", 10_000, "quarterly", 5, popularity=4),
    _future("TOPIXMF", 1_000, "quarterly", 3, popularity=2),
    Product("TOPIXE", "OOP", 10_000, "monthly", (1, 15), (5, 120), 25, 0.1, 3),
)
_JPX400 = (_future("JN400F", 100, "quarterly", 5), Product("JN400E", "OOP", 1_000, "monthly", (0, 8), (0, 70), 250))
_FLEX = Product("NK225FLEXE", "OOP", 1_000, "flex", (1, 2), (1, 21), 500, popularity=0.2)
_BONDS = (
    _future("JGBLF", 1_000_000, "quarterly", 3, popularity=4),
    _future("JGBLMF", 100_000, "quarterly", 3),
    Product("JGBLE", "OOF", 1_000_000, "monthly", (1, 4), (5, 60), 0.25, 0.01, 2),
)
_GOLD = (
    _future("GOLDMF", 100, popularity=3),
    Product("GOLDE", "OOF", 100, "monthly", (1, 6), (5, 30), 100),
)

CATALOGUE = (
    Underlying("NK225", "IDX", _INDEX, 50_000, _NIKKEI, 0.019, 0.97, threshold=900),
    Underlying("NK225", "SPE", _INDEX, 50_000, (_FLEX,), 0.019, 0.97, threshold=900),
    Underlying("TOPIX", "IDX", _INDEX, 3_300, _TOPIX, 0.016, 0.97, threshold=700),
    Underlying("JN400", "IDX", _INDEX, 30_000, _JPX400, 0.016, 0.96),
    Underlying("RNP", "SPE", _INDEX, 2_400, (_future("RNPF", 1_000, "quarterly", 2, 0.1),), 0.016, 0.95),
    Underlying("REIT", "IDX", _path("IDX_REIT"), 1_950, (_future("REITF", 1_000, "quarterly", 3),), 0.011, 0.55),
    Underlying("NKVI", "IDX", _path("IDX_VI"), 24, (_future("NKVIF", 10_000, full=8),), 0.09, -0.7),
    _commodity("NKYD", "IDX", 820, 1_000, AsTerms(44_000, 15_000)),
    *map(_share, range(20)),
    Underlying("JGBL", "JGB", _path("JGB_JGB"), 134, _BONDS, 0.0035, 0.97, threshold=600),
    Underlying("TONA3M", "JGB", _path("JGB_IR"), 99, (_future("TONA3MF", 250_000, "quarterly", 20),), 0.0003, 0.6),
    _commodity("GOLD", "PME_GOLD", 21_000, 1_000, AsTerms(840_000, 40_000, (1, 1), 0.03), *_GOLD, threshold=800),
    _commodity("GOLDS", "PME_GOLD", 21_100, 100, AsTerms(88_000, 0, (0.097, 0.098))),
    _commodity("PLAT", "PME_PLAT", 7_600, 500, AsTerms(250_000, 12_000, (0.21, 1)), threshold=500),
    _commodity("PLATS", "PME_PLAT", 7_650, 100, AsTerms(52_000, 0, (0.04, 0.19))),
    _commodity("SILV", "PME", 270, 30_000, AsTerms(690_000, 150_000, (0.48,))),
    _commodity("PALL", "PME", 7_000, 3_000, AsTerms(1_500_000, 90_000, (0.12,))),
    _commodity("RSS3", "RUB", 330, 5_000, AsTerms(92_000, 16_000, (1,))),
    _commodity("TSR20", "RUB", 265, 5_000, AsTerms(56_000, 4_000, (0.35,))),
    _commodity("CORN", "AGR", 37_000, 50, AsTerms(76_000, 30_000)),
    _commodity("SOYB", "AGR", 64_000, 25, AsTerms(98_000, 2_000)),
    _commodity("AZUKI", "AGR", 12_500, 80, AsTerms(45_000, 1_000)),
    _commodity("CMEP", "PTL", 210, 10_000, AsTerms(160_000, 45_000)),
    _commodity("CRUD", "ENG_FU", 63_000, 50, AsTerms(290_000, 18_000, (1, 1)), threshold=700),
    _commodity("GASO", "ENG_FU", 80_000, 50, AsTerms(260_000, 20_000, (0.3, 0.3))),
    _commodity("KERO", "ENG_FU", 83_000, 50, AsTerms(230_000, 15_000, (0.25, 0.25))),
    _energy("TEBL", "ENG_EL_TE_TEBL", 12.5, 74_400, 0.035, 0.95),
    _energy("TEPL", "ENG_EL_TE_TEPL", 14.8, 24_000, 0.04, 0.92),
    _energy("TWBL", "ENG_EL_TW_TWBL", 10.6, 74_400, 0.035, 0.85),
    _energy("TWPL", "ENG_EL_TW_TWPL", 12.9, 24_000, 0.04, 0.82),
    _energy("LNG", "ENG_LNG", 1_700, 1_000, 0.045, 0.6),
    _commodity("CCKECR", "ODE", 36_000, 50, AsTerms(66_000, 1_000)),
    _commodity("CCKESB", "ODE", 68_000, 10, AsTerms(39_000, 500)),
    _commodity("DGLDS", "DPM", 21_000, 10, AsTerms(8_600, 0, (1,))),
    _commodity("DPLTS", "DPM", 7_600, 10, AsTerms(5_100, 0, (0.3,))),
)

# The thresholds are in yen. SAM applies to financial derivatives only.
SAM_THRESHOLDS = {"IDX": 1_000_000_000, "JGB": 300_000_000}
