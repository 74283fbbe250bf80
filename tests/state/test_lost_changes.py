import pytest

from marginstream.state.lost_changes import partitions_in_doubt
from marginstream.state.records import LostChange, StateSummary


@pytest.mark.parametrize(
    ("snapshots_from", "empty_until", "in_doubt"), [(99, 101, [0, 1]), (100, 101, []), (100, 100, [1])]
)
def test_a_partition_that_was_empty_after_the_loss_is_cleared_with_another(snapshots_from, empty_until, in_doubt):
    checkpoints = [StateSummary(snapshots_from=snapshots_from), StateSummary(empty_until=empty_until)]
    assert partitions_in_doubt(checkpoints, LostChange(100, 0, 0)) == in_doubt
