"""`marginstream audit`."""

import asyncio
import sys
from datetime import timedelta
from pathlib import Path
from typing import Annotated

import msgspec
import typer
from msgspec.structs import replace

from marginstream.admin.audit import (
    CallRebuild,
    PriceLog,
    Published,
    Rebuild,
    event_of,
    offset_of_close,
    read_input,
    read_prices,
    rebuild_decision,
    rebuild_valuation,
)
from marginstream.admin.audit.decisions import TAKEN_AS_PUBLISHED
from marginstream.admin.audit.export import position_csv
from marginstream.book import margin_snapshots
from marginstream.cli.event_loop import run_with_kafka
from marginstream.cli.options import service
from marginstream.cli.options.change_files import name_of
from marginstream.cli.options.inputs import SetFlags
from marginstream.cli.options.kafka import KafkaFlags
from marginstream.cli.options.settings import setting
from marginstream.cli.output.audit import differences, report
from marginstream.cli.output.compile_notice import announce_compiling
from marginstream.cli.output.console import NOT_ALL_WELL, say, write_out
from marginstream.cli.output.destination import Destination
from marginstream.errors import InputError
from marginstream.formats.positions import read_positions
from marginstream.formats.text import decode
from marginstream.kafka.cluster import Cluster
from marginstream.messages import (
    UNRESOLVED,
    Call,
    Decision,
    MarginResult,
    Valuation,
    decode_call,
    decode_decision,
    decode_result,
    decode_valuation,
)
from marginstream.methods import Version
from marginstream.parameters import Loader
from marginstream.plugins.registry import method_of
from marginstream.worker.settings import Settings

RESULT_BYTES_MAX = 2**20
_LISTED = "The marks are those that the valuation lists, since `prices` no longer has all the quotes behind them."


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
    *,
    chosen: SetFlags,
    loading: service.LoaderFlags,
) -> None:
    """Rebuild a published result, valuation, margin call or decision from the input log, and compare its figures."""
    if not paths and (chosen.options or chosen.date or chosen.cycle):
        raise typer.BadParameter("--option, --date and --cycle go with -p")
    if str(export) == "-":
        raise typer.BadParameter("name a file; the report goes to standard output", param_hint="--export")
    destination = Destination(str(export), overwrite=overwrite, inputs=[result, *(paths or ())]) if export else None
    published = _read(result)
    if destination and not isinstance(published, MarginResult):
        raise typer.BadParameter("it goes only with a result", param_hint="--export")
    if published.partition is None or published.offset is None:
        raise InputError("has no partition and offset, so there is no input to rebuild it from", name_of(result))
    if published.parameters is None:
        version = None
    elif paths:
        version = chosen.load(paths).version
    else:
        version = _version_of(cluster, published, loading.loader(1))

    remember = timedelta(hours=remember_hours)
    if isinstance(published, Decision):
        _audit_decision(cluster, published, version, remember)
        return
    rebuild = (
        CallRebuild(published, version, remember)
        if isinstance(published, Call)
        else Rebuild(published, version, remember)
    )
    run_with_kafka(cluster.bootstrap, read_input(cluster, published.partition, published.offset, rebuild))
    rebuilt, basis, lacking = _rebuilt(cluster, published, rebuild, version)
    gap = rebuild.gap()
    write_out(report(published, rebuilt, rebuild, basis, partial=gap is not None))

    fault = (gap or lacking) and f"not confirmed: {gap or lacking}"
    if not fault and rebuilt is None:
        fault = "not confirmed: the log holds no snapshot with cash and no transfer of this account"
    if not fault and (differing := differences(published, rebuilt)):
        fault = f"the figures differ: {', '.join(differing)}"
    if not fault and not rebuild.message_count:
        fault = "not confirmed: the log holds no change of this account"
    say(fault or "confirmed: the figures agree" + ", at the marks that the valuation lists" * (basis == _LISTED))
    not_written = None
    if destination and isinstance(rebuilt, MarginResult):
        not_written = "the positions may be wrong" if gap else _export(destination, rebuild, rebuilt, version)
    if not_written:
        say(f"{export} was not written: {not_written}")
    if fault or not_written:
        raise typer.Exit(NOT_ALL_WELL)


def _audit_decision(cluster: Cluster, published: Decision, version: Version | None, remember: timedelta) -> None:
    rebuild = shown = run_with_kafka(cluster.bootstrap, rebuild_decision(cluster, published, version, remember))
    basis = [
        f"The {what} up to offset {offset} of `{topic}`." if offset is not None else f"The worker had read no {topic}."
        for what, topic, offset in (
            ("marks are worked out", "prices", published.prices_offset),
            ("restrictions are those", "controls", published.controls_offset),
        )
    ]
    basis.append("The account's earlier orders keep the decisions that were published for them.")
    if rebuild.decided_offset not in (None, published.offset):
        basis.append(
            f"This repeats the decision of offset {rebuild.decided_offset}, and the account is shown as it was then."
        )
        first = replace(published, offset=rebuild.decided_offset)
        shown = run_with_kafka(cluster.bootstrap, rebuild_decision(cluster, first, version, remember))
    gap, differing = shown.gap(), ", ".join(differences(published, rebuild.rebuilt))
    write_out(report(published, rebuild.rebuilt, shown, "\n".join(basis), partial=gap is not None))
    if gap:
        say(f"not confirmed: {gap}")
    elif rebuild.rebuilt is None:
        say(f"not confirmed: offset {published.offset} holds no order of this account that gets a decision")
    elif differing and (unknowns := "; ".join(rebuild.unknowns())):
        say(f"not confirmed: the figures differ ({differing}), but {unknowns}")
    elif differing:
        say(f"the figures differ: {differing}")
    else:
        given = f", if `{published.reason}` is taken as published" * (published.reason in TAKEN_AS_PUBLISHED)
        say(f"confirmed: the figures agree{given}")
        return
    raise typer.Exit(NOT_ALL_WELL)


def _rebuilt(
    cluster: Cluster, published: MarginResult | Valuation | Call, rebuild: Rebuild, version: Version | None
) -> tuple[Published | None, str | None, str | None]:
    """Returns the message to compare, a sentence on where its prices are from, and what the topics lack, if any."""
    if isinstance(published, MarginResult):
        return rebuild.result(), None, None
    if isinstance(published, Call):
        assert isinstance(rebuild, CallRebuild)
        if (offset := run_with_kafka(cluster.bootstrap, offset_of_close(cluster, published))) is None:
            return rebuild.call(), None, f"{cluster.controls} has no close with this business date, `time` and `due`"
        return rebuild.call(), f"The close is at offset {offset} of `controls`, and the prices are its set's.", None
    prices = PriceLog(published, version) if version else None
    basis = "The worker had read no prices."
    if prices and published.prices_offset is not None:
        run_with_kafka(cluster.bootstrap, read_prices(cluster, prices))
        basis = f"The marks are worked out from `prices`, up to offset {published.prices_offset}."
    valuation, marks_from = rebuild_valuation(rebuild, published, prices)
    lacking = f"{cluster.prices} no longer has all the quotes, and the valuation has too many marks to list them"
    return valuation, _LISTED if marks_from == "valuation" else basis, lacking if marks_from == "missing" else None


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


def _version_of(cluster: Cluster, published: Published, loader: Loader) -> Version:
    if published.parameters_offset is None:
        raise InputError("the message names no parameter event; give the files with -p")
    event = run_with_kafka(cluster.bootstrap, event_of(cluster, published))
    announce_compiling()
    try:
        return asyncio.run(loader.load(event)).version
    except (InputError, OSError) as error:
        raise InputError(f"version {event.version} cannot be loaded: {error}. Give a copy of it with -p") from None


def _export(destination: Destination, rebuild: Rebuild, rebuilt: MarginResult, version: Version | None) -> str | None:
    """Writes the positions if the file would read back to the rebuilt figure. Otherwise returns why it would not."""
    terms, positions = rebuild.account.terms, rebuild.positions()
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
