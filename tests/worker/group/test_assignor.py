"""Partitions are shared evenly, and one moves only when it must."""

import pytest
from hypothesis import given
from hypothesis import strategies as st

from marginstream.worker.group.assignor import Claim, assign_evenly
from tests.support.waiting import wait_until


@pytest.mark.parametrize(
    ("claims", "expected"),
    [
        ({"a": Claim(1, (0, 1, 2, 3)), "b": Claim()}, {"a": [0, 1], "b": [2, 3]}),
        ({"a": Claim(2, (1,)), "b": Claim(2, (0, 3))}, {"a": [1, 2], "b": [0, 3]}),
        # "a" was frozen through the generation in which "b" was given its partitions.
        ({"a": Claim(2, (0, 1)), "b": Claim(3, (0, 1, 2, 3))}, {"a": [2, 3], "b": [0, 1]}),
        # Two members can hold claims of one generation if the group was split.
        ({"a": Claim(2, (0, 1)), "b": Claim(2, (1, 2))}, {"a": [0, 1], "b": [2, 3]}),
    ],
)
def test_four_partitions(claims, expected):
    assert {member: sorted(own) for member, own in assign_evenly(range(4), claims).items()} == expected


@given(st.integers(1, 20), st.lists(st.sampled_from("abcdefg"), max_size=20))
def test_a_leaver_takes_nothing_from_the_others_and_a_joiner_gives_them_nothing(count, comings_and_goings):
    claims = {}
    for generation, member in enumerate(comings_and_goings, 1):
        joins = claims.pop(member, None) is None
        if not claims and not joins:
            continue
        shares = assign_evenly(range(count), claims | {member: Claim()} if joins else claims)
        assert sorted(partition for own in shares.values() for partition in own) == list(range(count))
        assert max(map(len, shares.values())) - min(map(len, shares.values())) <= 1
        for other, claim in claims.items():
            before, after = set(claim.partitions), set(shares[other])
            assert after <= before if joins else after >= before
        claims = {one: Claim(generation, tuple(own)) for one, own in shares.items()}


def test_workers_keep_their_partitions_when_a_third_joins(start_worker):
    def shared_by(workers):
        shares = [worker.partitions() for worker in workers]
        return all(len(one) == 6 // len(workers) for one in shares) and len(set().union(*shares)) == 6 and shares

    workers = [start_worker(partitions=6) for _ in range(2)]
    before = wait_until(lambda: shared_by(workers))
    workers.append(start_worker(partitions=6))
    after = wait_until(lambda: shared_by(workers))
    assert after[0] < before[0]
    assert after[1] < before[1]
