"""marginstream with planted bugs, each of which strikes one account, for the auditor to catch."""

from marginstream.book.clearing_house import ClearingHouse
from marginstream.book.results.margins import Margining
from marginstream.cli import main

LOSES, DOUBLES, UNDERSTATES = "A1", "A2", "A3"
_TIMES = {LOSES: 0, DOUBLES: 2}


def plant():
    move, figures_of, struck = ClearingHouse.move, Margining.figures, set()

    def miscount(house, account, key, quantity, cause, trade=None):
        # This strikes one trade after each snapshot.
        if cause == "trade" and (account.key, account.cutoff) not in struck:
            struck.add((account.key, account.cutoff))
            quantity *= _TIMES.get(account.id.account, 1)
        move(house, account, key, quantity, cause, trade)

    def one_yen_short(margining, due):
        for holdings, figures in figures_of(margining, due):
            figures.amounts[:, 0] -= [account.id.account == UNDERSTATES for account, _ in holdings]
            yield holdings, figures

    ClearingHouse.move, Margining.figures = miscount, one_yen_short


if __name__ == "__main__":
    plant()
    main()
