from marginstream.book import margin_snapshots
from marginstream.messages import Position, Snapshot
from tests.support.changes import OPENING


def test_accounts_and_their_silos_come_out_in_the_order_given(version):
    held = {"B": ["N1", "J1"], "A": ["J1", "N1"]}
    snapshots = [
        Snapshot(time=OPENING, firm="F", account=account, positions=[Position(code, 1) for code in codes])
        for account, codes in held.items()
    ]
    (results,) = margin_snapshots(version, snapshots, OPENING)
    assert [(one.account, one.silo) for one in results] == [("B", "IDX"), ("B", "JGB"), ("A", "JGB"), ("A", "IDX")]
