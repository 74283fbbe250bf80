"""What `audit --at` shows: an account at a past time, what had been published for it, and the explanation."""

from collections.abc import Iterator

from marginstream.admin.audit import AccountAt, Answer
from marginstream.cli.output.analysis import figures_text, silos_text
from marginstream.cli.output.audit import changes_text
from marginstream.cli.output.text_table import line, section
from marginstream.formats.results.table import Cell, label
from marginstream.messages import UNRESOLVED, in_words
from marginstream.messages.fields import Time


def verdict_of(account: AccountAt) -> str:
    if account.verdict == "confirmed":
        return "confirmed: the published figures agree"
    heading = "the figures differ" if account.verdict == "differs" else "not confirmed"
    return "\n".join(f"{heading}: {reason}" for reason in account.reasons)


def account_report(answer: Answer, top: int) -> Iterator[bytes]:
    account, rebuild, prepared = answer

    def shown(time: Time) -> str:
        return time.astimezone(account.at.tzinfo).isoformat(timespec="seconds")

    yield line(f"For {label((account.firm, account.account, account.customer))}, at {account.at.isoformat()}")
    if account.parameters:
        of_day = f", of {account.business_date}" if account.business_date else ""
        yield line(f"Under the parameters {account.parameters}{of_day}")
    if account.changed:
        place = f"offset {account.offset} of partition {account.partition}"
        yield line(f"Its last change had arrived at {shown(account.changed)}, at {place}")
    if prepared and account.explanation:
        yield from figures_text(prepared, account.explanation.margin)
        if account.collateral is None:
            yield b"\n" + line("Its equity is not known." if account.marked else "No collateral is known.")
    if rebuild is None:
        yield b"\n" + line("The account cannot be rebuilt, so only what was published is shown.")
    if account.notes:
        yield b"\n" + b"".join(map(line, account.notes))
    rows: list[tuple[Cell, ...]] = [
        (shown(one.time), one.silo, one.parameters, one.requirement, one.house_requirement, *[None] * 3, one.status)
        for one in account.results
        if (one.silo, one.status) != (UNRESOLVED, "complete")
    ]
    if one := account.valuation:
        rows.append(
            (shown(one.time), "Valuation", one.parameters, None, None, one.owed, one.equity, one.excess, one.status)
        )
    titles = "Time", "Silo", "Parameters", "Requirement", "House", "Owed", "Equity", "Excess", "Status"
    yield from section("Last published by then", titles, rows)
    yield from section(
        "Positions",
        ("Silo", "Instrument", "Net", "Long", "Short", "Mark"),
        [
            (held.silo, in_words(held.instrument), held.net or None, held.long or None, held.short or None, held.mark)
            for held in account.positions or ()
        ],
    )
    if prepared and account.explanation:
        yield from silos_text(prepared, account.explanation, top)
    if rebuild:
        yield from changes_text(rebuild, lambda silo: True, has_money=account.marked)
