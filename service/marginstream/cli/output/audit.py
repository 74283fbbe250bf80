"""What `audit` shows: both figures, and the positions and changes behind the rebuilt one."""

from collections.abc import Iterator, Sequence

from msgspec.structs import asdict

from marginstream.admin.audit import Rebuild
from marginstream.cli.output.text_table import text_table
from marginstream.formats.results.table import Cell
from marginstream.messages import UNRESOLVED, MarginResult, in_words
from marginstream.methods import Kind

_COMPARED = ("parameters", "business_date", "status", "currency", "requirement", "house_requirement", "unpriced_count")


def figures(result: MarginResult) -> dict[str, Cell]:
    """All that must agree."""
    detail = result.var or result.span
    found = {name: getattr(result, name) for name in _COMPARED} | (asdict(detail) if detail else {})
    return {name: value for name, value in found.items() if value is not None}


def differences(published: MarginResult, rebuilt: MarginResult) -> list[str]:
    ours, theirs = figures(rebuilt), figures(published)
    return [name for name in theirs | ours if ours.get(name) != theirs.get(name)]


def report(published: MarginResult, rebuilt: MarginResult, rebuild: Rebuild, *, partial: bool) -> Iterator[bytes]:
    yield from text_table(
        ("house", "firm", "account", "customer", "silo", "partition", "offset"),
        [(*published.account_id(), published.silo, str(published.partition), str(published.offset))],
    )
    ours, theirs, differing = figures(rebuilt), figures(published), differences(published, rebuilt)
    yield from _section(
        "Figures",
        ("figure", "published", "from a partial log" if partial else "rebuilt", ""),
        [(name, theirs.get(name), ours.get(name), "differs" * (name in differing)) for name in theirs | ours],
    )

    # An instrument with no price could be of any silo, and an account is unresolved as a whole.
    def shown(silo: str) -> bool:
        return silo in (published.silo, UNRESOLVED) or published.silo == UNRESOLVED

    yield from _section(
        "Positions",
        ("silo", "instrument", *(kind.name.lower() for kind in Kind)),
        [
            (held.silo, in_words(held.instrument), *map(held.quantities.get, Kind))
            for held in rebuild.positions()
            if shown(held.silo)
        ],
    )
    if rebuild.snapshot:
        offset, snapshot = rebuild.snapshot
        yield from _section(
            "Snapshot",
            ("offset", "time", "revision", "instrument", "net", "long", "short"),
            [
                (str(offset), snapshot.time.isoformat(), snapshot.revision, *cells)
                for cells in [
                    (in_words(one.instrument), one.net, one.long, one.short)
                    for one in snapshot.positions
                    if shown(rebuild.silo_of(one.instrument))
                ]
                or [("none", None, None, None)]
            ],
        )
    yield from _section(
        "Trades on top of it" if rebuild.snapshot else "Trades",
        ("offset", "time", "id", "revision", "instrument", "gross", "quantity", "effect"),
        [
            (str(offset), t.time.isoformat(), t.id, t.revision, in_words(t.instrument), t.gross, t.quantity, effect)
            for revisions in rebuild.trades()
            if any(shown(rebuild.silo_of(one.trade.instrument)) for one in revisions)
            for offset, t, effect in revisions
        ],
    )
    refusals = [(str(offset), refusal.reason, refusal.detail) for offset, refusal in rebuild.refusals]
    yield from _section("Rejected", ("offset", "reason", "detail"), refusals)


def _section(title: str, titles: Sequence[str], rows: Sequence[Sequence[Cell]]) -> Iterator[bytes]:
    if rows:
        yield f"\n{title}\n".encode()
        yield from text_table(titles, rows)
