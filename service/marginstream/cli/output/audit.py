"""What `audit` shows: both figures, and the positions and changes behind the rebuilt one."""

from collections.abc import Iterator

from msgspec.structs import asdict

from marginstream.admin.audit import Rebuild
from marginstream.cli.output.text_table import section, text_table
from marginstream.formats.results.table import Cell
from marginstream.messages import UNRESOLVED, MarginResult, in_words
from marginstream.methods import Kind

_COMPARED = ("parameters", "business_date", "status", "currency", "requirement", "house_requirement", "unpriced_count")


def figures(result: MarginResult) -> dict[str, Cell]:
    """Returns the figures on which a published result and a rebuilt one must agree."""
    found = {name: getattr(result, name) for name in _COMPARED} | (asdict(result.detail) if result.detail else {})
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
    yield from section(
        "Figures",
        ("figure", "published", "from a partial log" if partial else "rebuilt", ""),
        [(name, theirs.get(name), ours.get(name), "differs" * (name in differing)) for name in theirs | ours],
    )

    # An unpriced instrument could be of any silo, so it is always shown. An UNRESOLVED result covers every silo.
    def shown(silo: str) -> bool:
        return silo in (published.silo, UNRESOLVED) or published.silo == UNRESOLVED

    yield from section(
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
        yield from section(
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
    yield from section(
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
    yield from section("Rejected", ("offset", "reason", "detail"), refusals)
