"""marginstream with planted bugs, each of which strikes one account, for the auditor to catch."""

import msgspec

from marginstream.book import reporting
from marginstream.book.houses import House
from marginstream.cli import main

LOSES, DOUBLES, UNDERSTATES = "A1", "A2", "A3"
_TIMES = {LOSES: 0, DOUBLES: 2}


def plant():
    move, margins, struck = House.move, reporting.margins, set()

    def miscount(house, account, key, quantity, cause, change_id):
        # One trade after each snapshot.
        if cause == "trade" and (account.key, account.cutoff) not in struck:
            struck.add((account.key, account.cutoff))
            quantity *= _TIMES.get(account.id.account, 1)
        move(house, account, key, quantity, cause, change_id)

    def one_yen_short(house, owed):
        return [
            msgspec.structs.replace(one, requirement=one.requirement - 1) if account.id.account == UNDERSTATES else one
            for (account, _), one in zip(owed, margins(house, owed), strict=True)
        ]

    House.move, reporting.margins = miscount, one_yen_short


if __name__ == "__main__":
    plant()
    main()
