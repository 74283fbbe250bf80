"""Margins a position file in JSCC's JSON layout, and answers in JSCC's layout for results."""

from datetime import UTC, datetime

from marginstream.book import margin_snapshots
from marginstream.desk.api.analysis import POSITIONS_MAX
from marginstream.desk.view.firms import Firms
from marginstream.desk.web.refusals import Refused
from marginstream.desk.web.users import require_firm
from marginstream.errors import InputError
from marginstream.formats.positions import read_positions
from marginstream.formats.results.table import label, result_table
from marginstream.formats.results.writers import result_json
from marginstream.methods import Version
from marginstream.plugins.registry import method_of

# Warnings are returned in a header, and clients limit a header to 8 KB.
_WARNINGS_MAX = 5
_WARNING_CHARACTERS_MAX = 200


def margin_json(body: bytes, version: Version, firms: Firms) -> tuple[bytes, list[str]]:
    """Returns the result file, and the first few warnings about the position file."""
    # The reader would also unpack an archive, which could be far larger than the limit on a request's body.
    if not body.lstrip().startswith(b"{"):
        raise Refused(400, "the body is not a JSON object")
    warnings: list[str] = []
    now = datetime.now(UTC)
    try:
        file = read_positions(body, "the body", version.parameters, warnings.append)
        for account in file.accounts:
            require_firm(firms, account.firm)
        if sum(len(account.positions) or 1 for account in file.accounts) > POSITIONS_MAX:
            raise Refused(413, f"the body has more than the limit of {POSITIONS_MAX:,} positions")
        results = [result for batch in margin_snapshots(version, file.snapshots(now), now) for result in batch]
    except InputError as error:
        raise Refused(422, str(error)) from None
    table = result_table(
        file, results, version.parameters, method_of(version.parameters).result_columns, warnings.append
    )
    if table.incomplete:
        # The layout has no status, so an account left out of it would look as if it owed nothing.
        raise Refused(422, "; ".join(f"{label(key)}: {why}" for key, why in table.incomplete.items()))
    return b"".join(result_json(table)), [text[:_WARNING_CHARACTERS_MAX] for text in warnings[:_WARNINGS_MAX]]
