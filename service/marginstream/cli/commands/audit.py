"""`marginstream audit`."""

import sys
from datetime import timedelta
from pathlib import Path
from typing import Annotated

import msgspec
import typer

from marginstream.admin.archive import history_of, parameter_files_in
from marginstream.admin.audit import Published, Rebuild, account_at, audit_message, version_of
from marginstream.admin.audit.export import position_csv
from marginstream.admin.audit.rebuilding import SETTLED
from marginstream.book import margin_snapshots
from marginstream.cli.commands.publish.sending import House, cutoff_of
from marginstream.cli.event_loop import run_with_kafka
from marginstream.cli.options import service
from marginstream.cli.options.account import Format
from marginstream.cli.options.change_files import name_of
from marginstream.cli.options.inputs import SetFlags
from marginstream.cli.options.kafka import KafkaFlags
from marginstream.cli.options.settings import setting
from marginstream.cli.output.account_at import account_report, verdict_of
from marginstream.cli.output.audit import report
from marginstream.cli.output.compile_notice import announce_compiling
from marginstream.cli.output.console import NOT_ALL_WELL, say, write_out
from marginstream.cli.output.destination import Destination
from marginstream.errors import InputError
from marginstream.formats.positions import read_positions
from marginstream.formats.text import decode
from marginstream.messages import (
    DEFAULT_HOUSE,
    UNRESOLVED,
    AccountId,
    MarginResult,
    decode_call,
    decode_decision,
    decode_result,
    decode_valuation,
    encode,
)
from marginstream.methods import Version
from marginstream.parameters import Loader
from marginstream.plugins.registry import method_of
from marginstream.worker.settings import Settings

RESULT_BYTES_MAX = 2**20


def audit(
    cluster: KafkaFlags,
    result: Annotated[
        Path,
        typer.Argument(
            exists=True,
            dir_okay=False,
            allow_dash=True,
            help="One result, valuation, call or decision; - for standard input.",
        ),
    ] = Path("-"),
    paths: Annotated[
        list[Path] | None,
        setting("parameters", "A file, zip or folder, in place of the event's. Repeats.", "--parameters", "-p"),
    ] = None,
    export: Annotated[
        Path | None, setting("audit-export", "Write a result's positions as JSCC's CSV.", "--export", dir_okay=False)
    ] = None,
    overwrite: Annotated[bool, setting("audit-overwrite", "Replace an existing export.", "--overwrite")] = False,
    remember_hours: Annotated[
        float, setting("remember-hours", "As the workers have it.", min=0.0001, max=10**5)
    ] = Settings.remember / timedelta(hours=1),
    at: Annotated[
        str | None,
        typer.Option(metavar="TIME", help="Say what --account owed at this time, such as 2026-12-25T11:00+09:00."),
    ] = None,
    firm: Annotated[str | None, typer.Option(help="With --at, the account's firm.")] = None,
    account: Annotated[str | None, typer.Option(help="With --at, the account.")] = None,
    customer: Annotated[str, typer.Option(help="With --at, a customer of an omnibus account.")] = "",
    house: House = DEFAULT_HOUSE,
    top: Annotated[int, setting("explain-top", "With --at, how many rows a long table has.", "--top", min=1)] = 10,
    output_format: Annotated[Format, typer.Option("--format", help="With --at.")] = "table",
    archive: service.Archive = None,
    *,
    chosen: SetFlags,
    loading: service.LoaderFlags,
) -> None:
    """Say what an account owed at a past time and why, or check a published result, valuation, call or decision."""
    if not paths and (chosen.options or chosen.date or chosen.cycle):
        raise typer.BadParameter("--option, --date and --cycle go with -p")
    history, remember = history_of(cluster, archive), timedelta(hours=remember_hours)

    def parameters() -> Version | Loader:
        announce_compiling()
        return chosen.load(paths).version if paths else loading.loader(2, parameter_files_in(archive))

    if at is not None:
        if export or str(result) != "-":
            raise typer.BadParameter("it goes with no file and no --export", param_hint="--at")
        if (name := AccountId.checked(house, firm or "", account or "", customer)) is None:
            raise typer.BadParameter("it needs the names of --firm and --account", param_hint="--at")
        time = cutoff_of(at, "--at")
        answer = run_with_kafka(cluster.bootstrap, account_at(history, parameters(), name, time, remember))
        write_out([encode(answer.account) + b"\n"] if output_format == "json" else account_report(answer, top))
        say(verdict_of(answer.account))
        raise typer.Exit(0 if answer.account.verdict == "confirmed" else NOT_ALL_WELL)
    if firm or account or customer or output_format != "table":
        raise typer.BadParameter("--firm, --account, --customer and --format go with --at")
    if str(export) == "-":
        raise typer.BadParameter("name a file; the report goes to standard output", param_hint="--export")
    destination = Destination(str(export), overwrite=overwrite, inputs=[result, *(paths or ())]) if export else None
    published = _read(result)
    if destination and not isinstance(published, MarginResult):
        raise typer.BadParameter("it goes only with a result", param_hint="--export")
    if published.partition is None or published.offset is None:
        raise InputError("has no partition and offset, so there is no input to rebuild it from", name_of(result))
    source = parameters()
    version = run_with_kafka(cluster.bootstrap, version_of(history, source, published))
    found = run_with_kafka(cluster.bootstrap, audit_message(history, published, version, remember))
    write_out(report(published, found))
    say(found.text)
    not_written = None
    if destination and isinstance(found.rebuilt, MarginResult):
        not_written = (
            "the positions may be wrong"
            if found.is_partial
            else _export(destination, found.rebuild, found.rebuilt, version)
        )
    if not_written:
        say(f"{export} was not written: {not_written}")
    if found.verdict != "confirmed" or not_written:
        raise typer.Exit(NOT_ALL_WELL)


def _read(path: Path) -> Published:
    if str(path) == "-":
        content = sys.stdin.buffer.read(RESULT_BYTES_MAX)
    else:
        with path.open("rb") as file:
            content = file.read(RESULT_BYTES_MAX)
    try:
        fields = msgspec.json.decode(text := decode(content), type=dict[str, msgspec.Raw])
        if "accepted" in fields:
            return decode_decision(text)
        if "silo" in fields or not ("due" in fields or "excess" in fields):
            return decode_result(text)
        return decode_call(text) if "due" in fields else decode_valuation(text)
    except (ValueError, ArithmeticError, RecursionError) as error:
        cause = f"is not exactly one MarginResult, Valuation, Call or Decision, as `tail` prints it ({error})"
        raise InputError(cause, name_of(path)) from None


def _export(destination: Destination, rebuild: Rebuild, rebuilt: MarginResult, version: Version | None) -> str | None:
    """Writes the positions if the file would read back to the rebuilt figure. Otherwise returns why it would not."""
    terms, positions = rebuild.account.terms, [held for held in rebuild.positions() if held.silo != SETTLED]
    currency = terms.currency
    if version and (rebuilt.detail is None or method_of(version.parameters).only_currency):
        currency = version.parameters.flat(terms).currency
    content = position_csv(rebuilt.account_id(), terms, positions, rebuilt.business_date or "", currency or "")
    if version:
        try:
            file = read_positions(content, "it", version.parameters, lambda warning: None)
        except InputError as error:
            return f"a position file cannot hold these positions ({error})"
        results = [
            one for batch in margin_snapshots(version, file.snapshots(rebuilt.time), rebuilt.time) for one in batch
        ]
        agrees = any((one.silo, one.detail) == (rebuilt.silo, rebuilt.detail) for one in results)
        if not agrees and any(held.silo == rebuilt.silo != UNRESOLVED for held in positions):
            return "the figure depends on something for which a position file has no column"
    say(f"wrote {destination.write([content], '.csv')}")
    return None
