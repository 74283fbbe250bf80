"""`marginstream publish positions --dry-run`."""

from collections.abc import Iterator, Sequence

from marginstream.admin.dry_run import DryRun
from marginstream.admin.left_out import LeftOut
from marginstream.admin.live_books import await_workers
from marginstream.cli.event_loop import run_with_kafka
from marginstream.cli.options.service import LoaderFlags
from marginstream.cli.output.compile_notice import announce_compiling
from marginstream.cli.output.console import say, warn
from marginstream.cli.output.text_table import write_table
from marginstream.formats.results.table import Cell
from marginstream.kafka.cluster import Cluster
from marginstream.kafka.publisher import Keyed
from marginstream.messages import AccountId, in_words
from marginstream.methods import Version

_TITLES = ("Firm", "Account", "Customer", "Instrument", "Gross", "Book", "File", "Difference", "Note")


def print_dry_run(
    cluster: Cluster,
    loading: LoaderFlags,
    version: Version | None,
    records: Sequence[Keyed],
    left_out: LeftOut | None,
    *,
    flatten: bool,
) -> bool:
    """Returns whether all is well."""
    announce_compiling()
    lag = run_with_kafka(cluster.bootstrap, await_workers(cluster)).lag
    found = DryRun(cluster, loading.loader(1), version)
    run_with_kafka(cluster.bootstrap, found.run(records, left_out, flatten=flatten))
    flattened = {one.account_id() for one in left_out.snapshots} if left_out and flatten else set()
    write_table(_TITLES, sorted(_rows(found, flattened), key=lambda row: [str(cell or "") for cell in row[:5]]), None)
    if not found.has_state:
        warn(f"the topic {cluster.state} does not exist, so the book is empty. Is --topic-prefix that of the workers?")
    count = sum(bool(one.difference) for one in found.breaks.values())
    if lag:
        warn(f"{lag}. So the file was compared with an old book")
    say(
        f"nothing was sent; breaks: {'not known' if lag else f'{count:,}'}; new accounts: {len(found.new_accounts):,}; "
        f"changes that would be rejected or ignored: {len(found.unapplied):,}"
    )
    return not (lag or count or found.unapplied)


def _rows(found: DryRun, flattened: set[AccountId]) -> Iterator[tuple[Cell, ...]]:
    for one in found.breaks.values():
        name = one.account_id()
        note = "clears a break" if not one.difference else "left out of the file" if name in flattened else None
        yield *name[1:], in_words(one.instrument), one.gross, one.book_lots, one.snapshot_lots, one.difference, note
    for name, note in (*found.unapplied, *((name, "new to the book") for name in found.new_accounts)):
        yield *name[1:], None, None, None, None, None, note
