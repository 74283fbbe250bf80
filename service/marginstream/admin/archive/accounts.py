"""Lists, for each day, the accounts that had had a change before it, each with its collateral message in force.

A snapshot replaces an account's earlier changes, but not its collateral. Without this list, a lookup could not stop at
a snapshot, and would have to search every earlier day for collateral, or for an account that does not exist.
"""

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
from msgspec.structs import replace

from marginstream.admin.archive.files import RECORD_COLUMNS, Chain, encoded, opened
from marginstream.messages.limits import STAMP_AHEAD_MICROSECONDS_MAX

_COLUMNS = ["account_key", *RECORD_COLUMNS, "time", "revision"]
# The message that a worker keeps in force comes first. Rows without collateral have no time, and come last.
_IN_FORCE_FIRST = [
    ("account_key", "ascending"),
    ("time", "descending"),
    ("revision", "descending"),
    ("kafka_offset", "ascending"),
]


def write_accounts(chain: Chain, last_day: str, day: str) -> None:
    """Adds the last day's changes to its list, which gives the next day's. Its `first` is after the last loss."""
    tables, covered = [], None
    if chain.store.exists(earlier := chain.accounts_path(last_day)):
        with opened(chain.store, earlier) as (covered, file):
            tables.append(file.read(_COLUMNS))
    for _, path in chain.files(last_day):
        with opened(chain.store, path) as (footer, file):
            tables.append(_one_each(_collateral_only(file.read([*_COLUMNS, "type"]))))
        first = covered.first if covered and covered.end == footer.first else footer.first
        covered = replace(footer, start=0, first=first)
        if sum(map(len, tables[1:])) > len(tables[0]):
            tables = [_one_each(pa.concat_tables(tables))]
    if covered:
        chain.store.write(chain.accounts_path(day), encoded(_one_each(pa.concat_tables(tables)), covered))


def _collateral_only(changes: pa.Table) -> pa.Table:
    """Blanks all else in the rows that are not collateral, or that a worker rejects for being stamped ahead."""
    changes = changes.filter(pc.is_valid(changes["account_key"]))
    ahead = pc.subtract(changes["time"].cast(pa.int64()), pc.multiply(changes["kafka_time"].cast(pa.int64()), 1000))
    counts = pc.and_(pc.equal(changes["type"], "collateral"), pc.less_equal(ahead, STAMP_AHEAD_MICROSECONDS_MAX))
    blanked = {name: pc.if_else(counts, changes[name], None) for name in _COLUMNS[1:]}
    return pa.table({"account_key": changes["account_key"], **blanked})


def _one_each(rows: pa.Table) -> pa.Table:
    rows = rows.sort_by(_IN_FORCE_FIRST)
    numbers = rows["account_key"].combine_chunks().dictionary_encode().indices.to_numpy()
    return rows.take(np.unique(numbers, return_index=True)[1])
