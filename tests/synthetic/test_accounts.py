from collections import Counter
from datetime import UTC, datetime
from itertools import islice, repeat

from marginstream.messages import Description, decode_change, encode
from marginstream.synthetic.accounts import make_accounts, trade_flow

NOW = datetime(2026, 12, 24, tzinfo=UTC)
CODES = [str(number) for number in range(6_000)]


def test_the_mix_of_sizes():
    accounts = make_accounts(CODES, 1_000, seed=1)
    assert len({account.id for account in accounts}) == 1_000
    sizes = Counter(max(10, len({position.instrument for position in account.positions})) for account in accounts)
    assert sizes == {10: 974, 30: 20, 200: 5, 5_000: 1}
    assert all(position.net for account in accounts for position in account.positions)


def test_popular_instruments_are_held_more():
    accounts = make_accounts(CODES, 200, seed=1, weights=[1e9] + [1] * (len(CODES) - 1))
    assert all(account.positions[0].instrument == "0" for account in accounts)


def test_one_described_instrument_is_enough():
    future = Description("F", "FUT", "202703")
    accounts = make_accounts([future], 50, seed=1, house="OTHER")
    snapshot = decode_change(encode(accounts[40].snapshot(NOW)))
    assert (snapshot.house, [position.instrument for position in snapshot.positions]) == ("OTHER", [future])


def test_the_flow_goes_on_with_fresh_ids_in_what_accounts_hold():
    accounts = make_accounts(CODES, 100, seed=1)
    held = {(account.id, position.instrument) for account in accounts for position in account.positions}
    trades = [trade for seed in (1, 2) for trade in islice(trade_flow(accounts, seed, repeat(NOW)), 10_000)]
    assert len({trade.id for trade in trades}) == 20_000
    assert all(trade.quantity and (trade.account_id(), trade.instrument) in held for trade in trades)
    assert len({trade.account_id() for trade in trades}) == 100
