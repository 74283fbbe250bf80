"""Every account's margins from its final positions, by the kernels alone: no book, incremental cache or stream."""

import numpy as np

from marginstream.messages import identifier_of
from marginstream.methods import NOT_CACHED, Batch, Entry, Kind


def from_scratch(parameters, accounts, lots):
    """{(account id, silo): Margin} of the silos that are not flat."""
    (positions,) = lots.nonzero()
    places, place_of = np.unique(accounts.held[positions], return_inverse=True)
    instruments = (accounts.instruments[place] for place in places.tolist())
    found = [parameters.find(identifier_of(one)) for one in instruments]
    rows, silos = np.array(found, np.int32)[place_of], np.array(list(map(parameters.silo_of, found)))[place_of]
    portfolios = np.repeat(np.arange(len(accounts)), accounts.sizes)[positions] * len(parameters.silos) + silos
    order = portfolios.argsort(kind="stable")
    rows, nets = rows[order], lots[positions[order]]
    portfolios, firsts = np.unique(portfolios[order], return_index=True)
    owners, silos = np.divmod(portfolios, len(parameters.silos))
    starts = np.append(firsts, len(rows))

    def whole(index):
        own = slice(starts[index], starts[index + 1])
        return [Entry(row, Kind.NET, net) for row, net in zip(rows[own].tolist(), nets[own].tolist(), strict=True)]

    batch = Batch(
        silos=silos.astype(np.int32),
        slots=np.full(len(silos), NOT_CACHED, np.int32),
        starts=starts,
        rows=rows,
        kinds=np.full(len(rows), Kind.NET, np.int8),
        before=np.zeros_like(nets),
        after=nets,
        terms={},
        whole=whole,
    )
    margins = zip(owners.tolist(), silos.tolist(), parameters.calculator(0).figures(batch).margins(), strict=True)
    return {(accounts.ids[owner], parameters.silos[silo]): margin for owner, silo, margin in margins}
