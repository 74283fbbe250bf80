"""What `audit` shows: both sets of figures, and the positions and changes behind the rebuilt one."""

from collections.abc import Callable, Iterator

from marginstream.admin.audit import Audit, DecisionRebuild, Published, Rebuild
from marginstream.admin.audit.figures import differences, figures
from marginstream.book.valuation.marks import Mark
from marginstream.cli.output.text_table import line, section, text_table
from marginstream.formats.results.table import Cell
from marginstream.messages import UNRESOLVED, Amount, Call, MarginResult, Trade, Transfer, in_words
from marginstream.messages.money import from_billionths, price_in_billionths
from marginstream.methods import Kind


def report(published: Published, audit: Audit) -> Iterator[bytes]:
    rebuilt, rebuild, basis, partial = audit.rebuilt, audit.rebuild, audit.basis, audit.is_partial
    silo = published.silo if isinstance(published, MarginResult) else None
    yield from text_table(
        ("house", "firm", "account", "customer", "silo", "partition", "offset"),
        [(*published.account_id(), silo, str(published.partition), str(published.offset))],
    )
    ours, theirs, differing = figures(rebuilt), figures(published), differences(published, rebuilt)
    yield from section(
        "Figures",
        ("figure", "published", "from a partial log" if partial else "rebuilt", ""),
        [(name, theirs.get(name), ours.get(name), "differs" * (name in differing)) for name in theirs | ours],
    )
    if basis:
        yield b"\n" + b"".join(map(line, basis.splitlines()))
    if isinstance(rebuild, DecisionRebuild):
        yield from _orders(rebuild)

    # An unpriced instrument could be of any silo, so it is always shown. An UNRESOLVED result covers every silo.
    def shown(other: str) -> bool:
        return other in (silo, UNRESOLVED) or silo in (None, UNRESOLVED)

    has_money = silo is None
    yield from section(
        "Positions at the close" if isinstance(published, Call) else "Positions",
        ("silo", "instrument", *(kind.name.lower() for kind in Kind), "size", "set's price", "mark"),
        [
            (held.silo, in_words(held.instrument), *map(held.quantities.get, Kind), *_prices(held.mark, published))
            for held in rebuild.positions()
            if shown(held.silo)
        ],
    )
    yield from changes_text(rebuild, shown, has_money=has_money)


def _orders(rebuild: DecisionRebuild) -> Iterator[bytes]:
    if (order := rebuild.order) is None or (decision := rebuild.rebuilt) is None:
        return
    price, expires = price_in_billionths(order.price), order.expires.isoformat() if order.expires else None
    terms = in_words(order.instrument), order.gross, order.quantity, None if price is None else from_billionths(price)
    yield from section(
        "Order",
        ("time", "instrument", "gross", "quantity", "price", "placed", "expires", "refused because"),
        [(order.time.isoformat(), *terms, "yes" * order.placed, expires, decision.detail)],
    )
    if restriction := rebuild.book.restrictions.on(decision.account_id()):
        cells = restriction.time.isoformat(), "/".join(restriction.scope), restriction.level, restriction.note
        yield from section("Restriction", ("time", "scope", "level", "note"), [cells])
    backing, reserved, available = rebuild.backing(), decision.reserved, decision.available
    if backing is not None and reserved is not None and available is not None:
        titles = "equity" if rebuild.account.is_marked else "collateral", "owed", "reserved", "available"
        yield from section("Money for orders", titles, [(backing, backing - reserved - available, reserved, available)])
    yield from section(
        "Working orders, after the decision",
        ("id", "instrument", "gross", "unfilled", "price"),
        [
            (order_id, in_words(instrument), None if kind == Kind.NET else Kind(kind).name.lower(), lots, price)
            for order_id, instrument, kind, lots, price in rebuild.working()
        ],
    )


def _prices(mark: Mark | None, published: Published) -> tuple[Cell, Cell, Cell]:
    if mark is None or isinstance(published, MarginResult):
        return None, None, None
    pricing = mark.pricing
    return from_billionths(pricing.size), from_billionths(pricing.price), mark.shown.price if mark.shown else None


def changes_text(rebuild: Rebuild, shown: Callable[[str], bool], *, has_money: bool) -> Iterator[bytes]:
    def money(amount: Amount | None) -> Cell:
        """Returns a price or a fee as the book read it, since what a producer sent may be no number."""
        count = price_in_billionths(amount) if has_money else None
        return None if count is None else from_billionths(count)

    def named(offset: int, change: Trade | Transfer) -> tuple[Cell, ...]:
        return str(offset), change.time.isoformat(), change.id, change.revision

    if rebuild.snapshot:
        offset, snapshot = rebuild.snapshot
        place = str(offset), snapshot.time.isoformat(), snapshot.revision
        entries: list[tuple[Cell, ...]] = [
            (in_words(one.instrument), one.net, one.long, one.short, money(one.price))
            for one in snapshot.positions
            if shown(rebuild.silo_of(one.instrument))
        ]
        yield from section(
            "Snapshot",
            ("offset", "time", "revision", "instrument", "net", "long", "short", "price"),
            [(*place, *cells) for cells in entries or [("none", None, None, None, None)]],
        )
        if has_money and snapshot.cash is not None:
            yield from section("Its balances", ("cash", "securities"), [(snapshot.cash, snapshot.securities)])
    on_top = " on top of it" if rebuild.snapshot else ""
    yield from section(
        f"Trades{on_top}",
        ("offset", "time", "id", "revision", "instrument", "gross", "quantity", "price", "fee", "effect"),
        [
            (*named(offset, t), in_words(t.instrument), t.gross, t.quantity, money(t.price), money(t.fee), effect)
            for revisions in rebuild.trades()
            if any(shown(rebuild.silo_of(one.change.instrument)) for one in revisions)
            for offset, t, effect in revisions
        ],
    )
    yield from section(
        f"Transfers{on_top}",
        ("offset", "time", "id", "revision", "cash", "securities", "effect"),
        [
            (*named(offset, t), t.cash, t.securities, effect)
            for revisions in (rebuild.transfers() if has_money else ())
            for offset, t, effect in revisions
        ],
    )
    refusals = [(str(offset), refusal.reason, refusal.detail) for offset, refusal in rebuild.refusals]
    yield from section("Rejected", ("offset", "reason", "detail"), refusals)
