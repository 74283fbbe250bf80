"""On random SPAN files, a reservation is never below the worst outcome, and with one instrument it is that outcome."""

from collections import Counter

import pytest

from marginstream.methods import Kind, worst_case
from tests.properties.seeds import chance, naming, seeds
from tests.properties.span_markets import RandomSpanMarket
from tests.properties.span_u2 import u2_text
from tests.properties.test_span_properties import loaded, portfolio, terms_of
from tests.properties.worst_cases import check_worst_case

# The second splits every range down to single outcomes, for as long as the work lasts.
EFFORTS = {"searched": worst_case._FOR_SEVERAL, "by splitting": (768, 1, 0), "by the first bound alone": (0, 0, 0)}


def cases_of(seed, folder):
    source = RandomSpanMarket(seed)
    random, parameters = source.random, loaded(source.market, u2_text, folder)
    for _ in range(3):
        positions = {(row, kind): lots for row, kind, lots in portfolio(parameters, source.book())[1]}
        rows = [*(row for row, _ in positions), *random.choices(range(parameters.instrument_count), k=8)]
        kinds = (random.choice((Kind.LONG, Kind.SHORT)) if chance(random, 0.05) else Kind.NET for _ in rows)
        keys = list(dict.fromkeys(zip(rows, kinds, strict=True)))
        held = positions if chance(random, 0.8) else {}
        if case := check_worst_case(random, parameters, 0, held, keys, terms_of(*source.terms())):
            yield case


@pytest.mark.parametrize("effort", EFFORTS)
def test_no_outcome_costs_more_than_is_reserved(tmp_path, monkeypatch, effort):
    monkeypatch.setattr(worst_case, "_FOR_SEVERAL", EFFORTS[effort])
    instrument_counts = Counter()
    for seed in seeds(25):
        with naming(seed):
            instrument_counts.update(count for count, _, _ in cases_of(seed, tmp_path))
    assert len(seeds(25)) < 25 or (min(instrument_counts) == 1 and max(instrument_counts) > 6)
