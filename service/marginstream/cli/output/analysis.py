"""The answers of `explain` and `what-if`, for a terminal."""

from collections.abc import Iterable, Iterator, Sequence

from marginstream.analysis import AccountMargin, CloseOuts, Explanation, Order, Prepared, PreTrade, WhatIf
from marginstream.analysis.answers import CloseOut, Contribution, SiloExplanation
from marginstream.cli.output.text_table import text_table
from marginstream.formats.results.table import Cell, label
from marginstream.messages import Instrument
from marginstream.methods.span.breakdown import CommodityWorkings
from marginstream.methods.var.breakdown import VarWorkings


def explanation_text(account: Prepared, answer: Explanation, closing: CloseOuts, top: int) -> Iterator[bytes]:
    yield from _heading(account)
    yield from _margin(answer.margin)
    yield from _headroom("Headroom", answer.margin, account)
    yield from _unpriced(answer.margin)
    if change := answer.change:
        rows = (
            (each.silo, each.currency, each.earlier, each.trades, each.parameters, each.now) for each in change.silos
        )
        titles = ["Silo", "Currency", "Earlier", "Trades", "Parameters", "Now"]
        yield from _section(f"Change since the parameters {change.since}", titles, rows)
        if change.reason:
            yield _line(f"Not certain, {change.reason}")
    for silo in answer.silos:
        yield from _silo(silo, top)
    yield from _close_outs("Close-outs that free most, each on its own", closing.best)
    yield from _close_outs("To cover the shortfall, in this order", closing.plan)
    yield from _close_outs("Hedges: closing one alone raises the margin", closing.hedges)
    if closing.tried < closing.positions:
        yield b"\n" + _line(f"Close-outs were tried for {closing.tried:,} of {closing.positions:,} positions.")


def what_if_text(account: Prepared, answer: WhatIf, check: PreTrade | None) -> Iterator[bytes]:
    yield from _heading(account)
    before, after, has_rules = answer.before, answer.after, account.version.rules is not None
    rows: list[Sequence[Cell]] = []
    for old, new, change in zip(before.silos, after.silos, answer.by_silo, strict=True):
        house = (old.owed(), new.owed(), change.owed) if has_rules else (None,) * 3
        status = "" if old.status == new.status == "complete" else f"{old.status}, then {new.status}"
        rows.append((new.silo, new.currency, old.requirement, new.requirement, change.requirement, *house, status))
    for was, now, change in zip(before.totals, after.totals, answer.in_total, strict=True):
        house = (was.owed, now.owed, change.owed) if has_rules else (None,) * 3
        status = "" if before.status == after.status == "complete" else "only what is known"
        rows.append(("Total", now.currency, was.requirement, now.requirement, change.requirement, *house, status))
    titles = ["Silo", "Currency", "Before", "After", "Change", "House before", "House after", "House change", "Status"]
    yield b"\n"
    yield from text_table(titles, rows)
    yield from _unpriced(after)
    if answer.collateral:
        yield from _headroom("Headroom before", before, account)
        yield from _headroom("Headroom after", after, account, gap=False)
    if check:
        verdict = "The trade fits." if check.fits else f"The trade does not fit: {check.reason}."
        yield _line(verdict + (" It reduces the margin." if check.reduces_risk else ""))
        yield _line(f"Largest size that fits: {check.largest:,}")


def _line(text: str) -> bytes:
    """Control characters in users' text do not reach the terminal."""
    shown = (c if c.isprintable() or c == "\u3000" else c.encode("unicode_escape").decode() for c in text)
    return "".join(shown).encode() + b"\n"


def _section(heading: str, titles: Sequence[str], rows: Iterable[Sequence[Cell]]) -> Iterator[bytes]:
    if listed := list(rows):
        yield b"\n" + _line(heading)
        yield from text_table(titles, listed)


def _heading(account: Prepared) -> Iterator[bytes]:
    _, firm, name, customer = account.portfolio.account
    version = account.version
    yield _line(f"For {label((firm, name, customer))}, under the parameters {version.name}")


def _headroom(title: str, margin: AccountMargin, account: Prepared, gap: bool = True) -> Iterator[bytes]:
    if posted := account.portfolio.collateral:
        amount = "not known" if margin.headroom is None else f"{margin.headroom:,}"
        yield b"\n" * gap + _line(f"{title}: {amount}, on collateral of {posted.amount:,} {posted.currency}")


def _margin(margin: AccountMargin) -> Iterator[bytes]:
    rows: list[Sequence[Cell]] = []
    for each in margin.silos:
        parts = (each.var.margin, each.var.add_on, each.var.sam) if each.var else (None,) * 3
        notes = "" if each.status == "complete" else each.status, ", ".join(each.assumed or ())
        rows.append((each.silo, each.currency, *parts, each.requirement, each.house_requirement, *notes))
    has_rules = any(each.house_requirement is not None for each in margin.silos)
    note = "" if margin.status == "complete" else "only what is known"
    for total in margin.totals:
        house = total.owed if has_rules else None
        rows.append(("Total", total.currency, None, None, None, total.requirement, house, note, ""))
    yield b"\n"
    titles = ["Silo", "Currency", "VaR margin", "Add-on", "SAM", "Requirement", "House", "Status", "Assumed"]
    yield from text_table(titles, rows)


def _spelled(instrument: Instrument) -> str:
    return instrument if isinstance(instrument, str) else " ".join(filter(None, instrument.contract()[:5]))


def _unpriced(margin: AccountMargin) -> Iterator[bytes]:
    yield from _section("Unpriced, and in no figure", ["Instrument"], ([_spelled(each)] for each in margin.unpriced))


def _silo(silo: SiloExplanation, top: int) -> Iterator[bytes]:
    def row(each: Contribution) -> Sequence[Cell]:
        code = each.instrument if isinstance(each.instrument, str) else ""
        return code, each.name, "" if each.side == "net" else each.side, each.quantity, each.amount

    if not silo.contributions:
        return
    by_size = sorted(silo.contributions, key=lambda each: max(each.amount, -each.amount), reverse=True)
    rows = [row(each) for each in sorted(by_size[:top], key=lambda each: -each.amount)]
    if others := by_size[top:]:
        rows.append(("", f"{len(others):,} more", "", None, sum(each.amount for each in others)))
    rows.append(("", "Requirement", "", None, silo.requirement))
    yield from _section(
        f"{silo.silo}: contributions", ["Code", "Instrument", "Gross", "Quantity", "Contribution"], rows
    )
    if silo.var:
        yield from _var(silo.silo, silo.var, top)
    if silo.span:
        yield from _span(silo.silo, silo.span)


def _var(silo: str, workings: VarWorkings, top: int) -> Iterator[bytes]:
    rows: list[Sequence[Cell]] = []
    for group in workings.groups:
        if group.parent is None:
            for each in group.tail[:top]:
                weight = "" if each.weight == 1 else f"counts {each.weight:.4g}"
                rows.append((group.group, each.scenario, "stress" if each.stress else "", each.loss, weight))
            if len(group.tail) > 1:
                count = f"{sum(each.weight for each in group.tail):g}"
                rows.append((group.group, f"Mean of the worst {count}", "", group.loss, ""))
    yield from _section(f"{silo}: worst scenarios", ["Group", "Scenario", "Kind", "Loss", "Note"], rows)
    offsets = ((each.group, each.apart, each.together, each.charged, each.granted) for each in workings.offsets)
    yield from _section(f"{silo}: offsets", ["Group", "Apart", "Together", "Charged", "Granted"], offsets)


def _span(silo: str, lines: Sequence[CommodityWorkings]) -> Iterator[bytes]:
    titles = ["Scenario", "Scan", "Intra", "Delivery", "Credit", "Minimum", "Risk", "Option value", "Initial"]
    rows = (
        (
            *(each.commodity, each.currency, each.scenario, each.span.scan_risk, each.span.intra_charge),
            *(each.span.delivery_charge, each.span.inter_credit, each.span.short_option_minimum, each.risk),
            *(each.span.net_option_value, each.span.initial),
        )
        for each in lines
    )
    yield from _section(f"{silo}: combined commodities", ["Commodity", "Currency", *titles], rows)


def _close_outs(heading: str, close_outs: Sequence[CloseOut]) -> Iterator[bytes]:
    def trade(order: Order, name: str) -> str:
        code = f" ({order.instrument})" if isinstance(order.instrument, str) else ""
        return f"{order.quantity:+,} {name}{code}" + (f" gross {order.gross}" if order.gross else "")

    rows: list[Sequence[Cell]] = []
    for each in close_outs:
        first, *others = map(trade, each.trades, each.names)
        rows.append((each.silo, first, each.frees, each.owed_after))
        rows += [("", f"with {other}", None, None) for other in others]
    yield from _section(heading, ["Silo", "Trade", "Frees", "Silo then owes"], rows)
