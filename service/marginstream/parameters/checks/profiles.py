"""Works out the one-lot futures margins by which a new set is compared with the set in force."""

from collections.abc import Mapping
from decimal import Decimal

from marginstream.methods import ParameterSet
from marginstream.parameters.checks.holds import FuturesMargins, Profile
from marginstream.parameters.checks.verification import one_lot_each
from marginstream.parameters.loading.parser import ParsedFile
from marginstream.parameters.selection.labels import kind_of
from marginstream.plugins.registry import method_of


def profile_of(parameters: ParameterSet, files_by_hash: Mapping[str, ParsedFile]) -> Profile:
    """Optional charges are left out, since they come and go with their own files.

    So is a future that cannot be margined, since its results say so.
    """
    method = method_of(parameters)
    required = [
        (sha256, record.content)
        for sha256, parsed in files_by_hash.items()
        for record in parsed.records
        if kind_of(record.label).required
    ]
    listed = method.futures(parameters, [content for _, content in required])
    rows = sorted({row for future in listed if (row := parameters.find(future)) >= 0})
    futures: FuturesMargins = {}
    for row, (long, short) in zip(rows, one_lot_each(parameters, rows), strict=True):
        if "failed" not in (long.status, short.status):
            contract = parameters.contract(row)
            # Amounts in two currencies cannot be compared, so the currency is part of the product's name.
            product = f"{contract.exchange} {contract.product} ({long.currency})".strip()
            period = " ".join(filter(None, (contract.period, contract.code)))
            amounts = Decimal(method.base_amount(long)), Decimal(method.base_amount(short))
            futures.setdefault(product, {})[period] = amounts
    return Profile(futures, frozenset(sha256 for sha256, _ in required))
