"""What `publish positions` does about the accounts that its file leaves out."""

from marginstream.admin.left_out import LeftOut
from marginstream.admin.live_books import await_workers, live_books
from marginstream.cli.event_loop import run_with_kafka
from marginstream.cli.output.console import say, warn_of_each
from marginstream.errors import InputError, name_list
from marginstream.formats.positions.model import label
from marginstream.kafka.cluster import Cluster


def find_to_flatten(cluster: Cluster, left_out: LeftOut) -> None:
    if lag := run_with_kafka(cluster.bootstrap, await_workers(cluster)).lag:
        raise InputError(f"{lag}. So --whole-book cannot tell which accounts hold something, and nothing was sent")
    run_with_kafka(cluster.bootstrap, _read(cluster, left_out))


def refusal_of(left_out: LeftOut) -> str | None:
    suspect = left_out.why_suspect()
    return suspect and f"{suspect}. If the file is whole and that is meant, give --accept-flattening"


def report_flattened(left_out: LeftOut, *, is_dry_run: bool) -> bool:
    """Returns whether all is well."""
    names = sorted("/".join(filter(None, one.account_id()[1:])) for one in left_out.snapshots)
    done = "would be flattened" if is_dry_run else "were flattened"
    say(f"accounts that the file leaves out, and that {done}: {len(names):,}" + f" ({name_list(names)})" * bool(names))
    if left_out.resolving:
        say(f"flat accounts in doubt, which also get an empty snapshot: {len(left_out.resolving):,}")
    no_cash = "is marked, and its valuation is incomplete once it is flattened without cash; give it a balance"
    faults = [f"{label(key)} {no_cash}" for key in sorted(left_out.marked)]
    faults += (f"{label(key)} is left out, but cannot be flattened: {why}" for key, why in sorted(left_out.kept))
    warn_of_each(faults)
    return not faults


def count_after_sending(cluster: Cluster, left_out: LeftOut) -> None:
    """The file has been sent, so a failure here is no error. A publisher need not have Read on the state topic."""
    try:
        run_with_kafka(cluster.bootstrap, _read(cluster, left_out))
    except InputError as error:
        say(f"the accounts that the file leaves out were not counted: {error.cause}")
    else:
        report_untouched(left_out)


def report_untouched(left_out: LeftOut) -> None:
    if left_out.count:
        say(f"accounts that hold something but are left out: {left_out.count:,}; --whole-book flattens them")


async def _read(cluster: Cluster, left_out: LeftOut) -> None:
    async for live in live_books(cluster):
        left_out.take(live.book, live.snapshots_needed_from)
