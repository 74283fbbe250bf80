"""Works out the profile by which a set is compared with the one in force."""

from collections.abc import Iterator, Mapping, Sequence
from decimal import Decimal

from marginstream.messages import Contract
from marginstream.methods import Margin, ParameterSet
from marginstream.methods.span.files import SpanFile
from marginstream.methods.var.files import Bpf, Vpf
from marginstream.parameters.checks.holds import FuturesMargins, Profile
from marginstream.parameters.checks.verification import one_lot_each
from marginstream.parameters.loading.parser import ParsedFile, Record

_FUTURE = "FUT"


def profile_of(parameters: ParameterSet, files: Mapping[str, ParsedFile]) -> Profile:
    """`files` are the set's, by hash. A future that cannot be margined is left out, since its results say so."""
    records = [record for parsed in files.values() for record in parsed.records]
    rows = sorted({row for future in _futures(records) if (row := parameters.find(future)) >= 0})
    futures: FuturesMargins = {}
    for row, (long, short) in zip(rows, one_lot_each(parameters, rows), strict=True):
        if "failed" not in (long.status, short.status):
            contract = parameters.contract(row)
            # Amounts in two currencies cannot be compared, so the currency is part of the product's name.
            product = f"{contract.exchange} {contract.product} ({long.currency})".strip()
            period = " ".join(filter(None, (contract.period, contract.code)))
            futures.setdefault(product, {})[period] = _amount(long), _amount(short)
    risk_files = frozenset(
        sha256
        for sha256, parsed in files.items()
        if any(isinstance(record, Vpf | Bpf | SpanFile) for record in parsed.records)
    )
    return Profile(futures, risk_files)


def _futures(records: Sequence[Record]) -> Iterator[str | Contract]:
    """From the files' own lists, which spares a look at each of the million options that a SPAN set may have."""
    for record in records:
        if isinstance(record, Bpf):
            yield from (one.code for one in record.instruments if one.contract.type == _FUTURE)
        for silo in record.complexes if isinstance(record, SpanFile) else ():
            for series in silo.series:
                if (product := silo.products[series.product]).type == _FUTURE:
                    yield Contract(product.code, _FUTURE, series.period, exchange=product.exchange, code=silo.code)


def _amount(margin: Margin) -> Decimal:
    """For VaR, without the add-on and SAM, which come and go with their own files."""
    return Decimal(margin.var.margin if margin.var else margin.requirement or 0)
