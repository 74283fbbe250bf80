"""Prints the answers of `explain` and `what-if`."""

from collections.abc import Iterable, Iterator, Mapping, Sequence

import typer

from marginstream.analysis import AccountMargin, CloseOuts, Explanation, Order, OrderCheck, Prepared, PreTrade, WhatIf
from marginstream.analysis.answers import AppliedRule, Change, CloseOut, Contribution, SiloExplanation, StressedAccount
from marginstream.cli.output.console import NOT_ALL_WELL, say, write_out
from marginstream.cli.output.text_table import line, section, text_table
from marginstream.formats.results.table import Cell, label
from marginstream.messages import Amount, Instrument, encode
from marginstream.plugins.interface import MarginMethod


def finish(chunks: Iterable[bytes], *figures: AccountMargin | StressedAccount | None) -> None:
    """Prints an answer, and exits with NOT_ALL_WELL if any of the figures behind it is not complete."""
    write_out(chunks)
    equities = [each.equity for each in figures if isinstance(each, AccountMargin)]
    if reasons := dict.fromkeys(each.reason for each in (*figures, *equities) if each and each.status != "complete"):
        say("\n".join(f"not complete: {reason}" for reason in reasons))
        raise typer.Exit(NOT_ALL_WELL)


def answer_json(account: Prepared, **answers: object) -> Iterator[bytes]:
    yield encode({**account.portfolio.account._asdict(), "parameters": account.version.name, **answers}) + b"\n"


def explanation_text(account: Prepared, answer: Explanation, closing: CloseOuts, top: int) -> Iterator[bytes]:
    yield from _heading(account)
    yield from figures_text(account, answer.margin)
    if answer.change:
        yield from _change(answer.change, is_marked=answer.margin.equity is not None)
    yield from silos_text(account, answer, top)
    yield from _plan(closing)
    yield from _close_outs("Close-outs that free most, each on its own", closing.best)
    harm = "lowers the headroom" if answer.margin.equity else "raises the margin"
    yield from _close_outs(f"Hedges: closing one alone {harm}", closing.hedges)
    if closing.tried < closing.positions:
        yield b"\n" + line(f"Close-outs were tried for {closing.tried:,} of {closing.positions:,} positions.")


def figures_text(account: Prepared, margin: AccountMargin) -> Iterator[bytes]:
    yield from _margin(margin, account.method)
    yield from _equity({"": margin})
    yield from _headroom("Headroom", margin, account)
    yield from _unpriced(margin)


def silos_text(account: Prepared, answer: Explanation, top: int) -> Iterator[bytes]:
    yield from _rules("House rules", {silo.silo: silo.rules for silo in answer.silos})
    for silo in answer.silos:
        yield from _silo(silo, account.method, top)


def what_if_text(account: Prepared, answer: WhatIf, check: OrderCheck | None) -> Iterator[bytes]:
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
    yield from _equity({"before": before, "after": after})
    if answer.collateral:
        yield from _headroom("Headroom before", before, account)
        yield from _headroom("Headroom after", after, account, gap=False)
    if check:
        yield from _order_check(check, before.headroom, after.headroom)


def _change(change: Change, *, is_marked: bool) -> Iterator[bytes]:
    has_rules = any(each.house_earlier or each.house_now for each in change.silos)
    rows: list[Sequence[Cell]] = []
    for each in change.silos:
        house = (each.house_earlier, each.house_now) if has_rules else (None, None)
        rows.append((each.silo, each.currency, each.earlier, each.trades, each.parameters, each.now, *house))
    titles = ["Silo", "Currency", "Earlier", "Trades", "Parameters", "Now", "House rules added", "Now add"]
    yield from section(f"Change since the parameters {change.since}", titles, rows)
    if change.reason:
        yield line(f"Not certain, {change.reason}")
    if moved := change.headroom:
        is_split = moved.new_rules is not None
        lines = [
            ("Headroom earlier", moved.earlier, True),
            ("Trades", moved.trades, True),
            ("Parameters", moved.parameters, True),
            ("Change of house rules", moved.new_rules, has_rules and is_split),
            ("House rules on trades and parameters" if is_split else "House rules", moved.house_rules, has_rules),
            ("Equity" if is_marked else "Collateral", moved.equity, True),
            ("Option loss ignored", moved.ignored_option_loss, bool(moved.ignored_option_loss)),
            ("Headroom now", moved.now, True),
        ]
        shown = [(title, amount, "not known" * (amount is None)) for title, amount, is_shown in lines if is_shown]
        yield from section("Change in headroom", ["Cause", moved.currency, "Note"], shown)
    yield from _rules(
        "Earlier house rules", {one.silo: one.rules_earlier or [] for one in change.silos if one.new_rules}
    )


def _rules(heading: str, by_silo: Mapping[str, Sequence[AppliedRule]]) -> Iterator[bytes]:
    rows = (
        (silo, ", ".join(rule.products), rule.multiplier, rule.on, rule.short_option_charge or None)
        for silo, rules in by_silo.items()
        for rule in rules
    )
    yield from section(heading, ["Silo", "Products", "Multiplier", "On", "For a short option lot"], rows)


def _plan(closing: CloseOuts) -> Iterator[bytes]:
    outcome = closing.plan_outcome
    if outcome.headroom_after is None or outcome.status == "no_plan":
        yield b"\n" + line(f"No close-out plan: {outcome.reason}.")
        return
    is_covered = outcome.status == "covered"
    yield from _close_outs(f"To {'cover' if is_covered else 'reduce'} the shortfall, in this order", closing.plan)
    left = f"{abs(outcome.headroom_after):,} {outcome.currency}"
    verdict = f"Covered, with {left} to spare." if is_covered else f"Still short by {left}: {outcome.reason}."
    yield b"\n" * (not closing.plan) + line(verdict)
    if outcome.premium > 0:
        premium = f"{outcome.premium:,} {outcome.currency}"
        yield line(f"The plan pays {premium} of premium, which is counted here as taken from the collateral.")
    if outcome.premium_left_out:
        cause = f"Some options have no price in {outcome.currency}, so the plan's premium is not counted."
        yield line(f"{cause} It may leave the account short.")
    if any(len(step.trades) > 1 for step in closing.plan):
        yield line("Work the trades of one step together. One of them alone may raise the margin, and be refused.")
    if not outcome.minimal:
        yield line(
            "The search was cut short. The plan's outcome is exact, but it may close many more lots than it must."
        )


def _order_check(check: OrderCheck, before: Amount | None, after: Amount | None) -> Iterator[bytes]:
    """`before` and `after` are the headrooms."""
    # With no premium, limit price or working order, what is available would only repeat the lower headroom.
    if check.reserved is not None and (before is None or after is None or check.available != min(before, after)):
        available = "not known" if check.available is None else f"{check.available:,}"
        yield line(f"Available once ordered: {available}, with {check.reserved:,} {check.currency} reserved")
    if not isinstance(check, PreTrade):
        yield line("The trades fit as orders." if check.fits else f"The trades do not fit as orders: {check.reason}.")
        return
    verdict = "The trade fits." if check.fits else f"The trade does not fit: {check.reason}."
    effect = " It improves the headroom." if check.equity else " It reduces the margin."
    yield line(verdict + (effect if check.reduces_risk else ""))
    yield line(f"Largest size that fits: {check.largest:,}")


def _heading(account: Prepared) -> Iterator[bytes]:
    _, firm, name, customer = account.portfolio.account
    version = account.version
    yield line(f"For {label((firm, name, customer))}, under the parameters {version.name}")


def _headroom(title: str, margin: AccountMargin, account: Prepared, gap: bool = True) -> Iterator[bytes]:
    if posted := account.collateral:
        amount = "not known" if margin.headroom is None else f"{margin.headroom:,}"
        basis = f"equity of {margin.equity.equity:,}" if margin.equity else f"collateral of {posted.amount:,}"
        ignored = margin.equity and margin.equity.ignored_option_loss
        but = f", ignoring a loss of {ignored:,} on long options" if ignored else ""
        yield b"\n" * gap + line(f"{title}: {amount}, on {basis} {posted.currency}{but}")


def _equity(margins: Mapping[str, AccountMargin]) -> Iterator[bytes]:
    rows: list[Sequence[Cell]] = []
    for when, margin in margins.items():
        if own := margin.equity:
            parts = own.securities or None, own.pnl, own.premium or None, own.option_change or None
            backing = None if own.for_new_orders == own.equity else own.for_new_orders
            rows.append((when, own.cash, *parts, own.equity, backing, own.modelled or None))
    titles = ["When", "Cash", "Securities", "P&L", "Premium", "Option change", "Equity", "For new orders", "Modelled"]
    yield from section("Equity", titles, rows)


def _margin(margin: AccountMargin, method: MarginMethod) -> Iterator[bytes]:
    rows: list[Sequence[Cell]] = []
    for each in margin.silos:
        parts = [each.detail and getattr(each.detail, field) for field in method.summary_columns.values()]
        notes = "" if each.status == "complete" else each.status, ", ".join(each.assumed or ())
        rows.append((each.silo, each.currency, *parts, each.requirement, each.house_requirement, *notes))
    has_rules = any(each.house_requirement is not None for each in margin.silos)
    note = "" if margin.status == "complete" else "only what is known"
    blanks = [None] * len(method.summary_columns)
    for total in margin.totals:
        rows.append(("Total", total.currency, *blanks, total.requirement, total.owed if has_rules else None, note, ""))
    yield b"\n"
    yield from text_table(
        ["Silo", "Currency", *method.summary_columns, "Requirement", "House", "Status", "Assumed"], rows
    )


def _instrument_name(instrument: Instrument) -> str:
    return instrument if isinstance(instrument, str) else " ".join(filter(None, instrument.contract()[:5]))


def _unpriced(margin: AccountMargin) -> Iterator[bytes]:
    yield from section(
        "Unpriced, and in no figure", ["Instrument"], ([_instrument_name(each)] for each in margin.unpriced)
    )


def _silo(silo: SiloExplanation, method: MarginMethod, top: int) -> Iterator[bytes]:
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
    yield from section(f"{silo.silo}: contributions", ["Code", "Instrument", "Gross", "Quantity", "Contribution"], rows)
    if workings := getattr(silo, method.name, None):
        for heading, titles, table_rows in method.workings_tables(workings, top):
            yield from section(f"{silo.silo}: {heading}", titles, table_rows)
    for whole in (each for each in silo.components if each.name is None):
        rows = [(method.component_titles[code], amount) for code, amount in whole.amounts.items() if amount]
        rows.append(("Requirement", whole.total))
        yield from section(f"{silo.silo}: components", ["Component", whole.currency], rows)


def _close_outs(heading: str, close_outs: Sequence[CloseOut]) -> Iterator[bytes]:
    def trade(order: Order, name: str) -> str:
        code = f" ({order.instrument})" if isinstance(order.instrument, str) else ""
        position = f", to close gross {order.gross}" if order.gross else ""
        return f"{'Buy' if order.is_purchase() else 'Sell'} {abs(order.quantity):,} {name}{code}{position}"

    rows: list[Sequence[Cell]] = []
    for each in close_outs:
        first, *others = map(trade, each.trades, each.names)
        rows.append((each.silo, first, each.frees, each.owed_after))
        rows += [("", f"with {other}", None, None) for other in others]
    yield from section(heading, ["Silo", "Trade", "Frees", "Silo then owes"], rows)
