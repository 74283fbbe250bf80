"""Reads a position file together with its files of balances and prices, under one set of column choices."""

import os
from datetime import datetime

from marginstream.errors import Report
from marginstream.formats.balances import balance_layout, read_balance_file, with_balances
from marginstream.formats.positions import ColumnChoices, PositionFile, read_position_file
from marginstream.formats.positions.columns import position_layout
from marginstream.formats.prices import PriceFile, price_layout, read_price_file
from marginstream.formats.tables.layout import NO_CHOICES
from marginstream.formats.trades import trade_layout
from marginstream.formats.transfers import transfer_layout
from marginstream.messages.names import plain_word
from marginstream.methods import ParameterSet

File = str | os.PathLike[str]


def check_choices(choices: ColumnChoices) -> None:
    """Raises InputError for a choice that fits no kind of file."""
    others = [layout(NO_CHOICES) for layout in (balance_layout, price_layout, trade_layout, transfer_layout)]
    for theirs, ours in choices.renamed.items():
        if not any(layout.column(ours) for layout in others):
            position_layout(ColumnChoices({theirs: ours}))
    position_layout(position_layout(NO_CHOICES).share_of(choices))


def read_holdings(
    positions: File,
    balances: File | None,
    prices: File | None,
    parameters: ParameterSet | None,
    now: datetime,
    warn: Report,
    choices: ColumnChoices,
) -> tuple[PositionFile, PriceFile | None]:
    """Each choice applies to every file that has the column, except that a market price is never an entry price."""
    elsewhere: set[str] = set()
    balance_file = price_file = None
    if balances is not None:
        balance_file = read_balance_file(balances, parameters, warn, balance_layout(NO_CHOICES).share_of(choices))
        elsewhere.update(map(plain_word, balance_file.titles))
    renamed = dict(choices.renamed)
    if prices is not None:
        # A position file's `price` is ignored where it is no entry price, and a file of prices cannot do without.
        ignored = [title for title in choices.ignored if plain_word(title) != "price"]
        share = price_layout(NO_CHOICES).share_of(choices._replace(ignored=ignored))
        price_file = read_price_file(prices, now, warn, share)
        titles = set(map(plain_word, price_file.titles))
        elsewhere |= titles
        for theirs, ours in share.renamed.items():
            if plain_word(theirs) in titles and price_layout(NO_CHOICES).column(ours) in ("price", "time"):
                del renamed[theirs]
    found = [theirs for theirs in renamed if plain_word(theirs) in elsewhere]
    known = position_layout(NO_CHOICES)
    renamed = {theirs: ours for theirs, ours in renamed.items() if theirs not in found or known.column(ours)}
    file = read_position_file(positions, parameters, warn, ColumnChoices(renamed, choices.ignored, found))
    return with_balances(file, balance_file) if balance_file else file, price_file
