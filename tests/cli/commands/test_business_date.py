"""Which cut-offs go with a position file's business date. 24 December 2026 is a Thursday."""

from datetime import datetime

import pytest

from marginstream.cli.commands.publish.business_date import check_business_date
from marginstream.errors import InputError
from marginstream.formats.positions import PositionFile


def warnings_of(day, as_of, house):
    warnings = []
    file = PositionFile("p", [], {"BusinessDate": day})
    check_business_date(file, datetime.fromisoformat(as_of), house, warnings.append)
    return warnings


@pytest.mark.parametrize(
    ("day", "as_of", "house"),
    [
        ("2026-12-24", "2026-12-24T16:00+09:00", "JSCC"),
        ("2026-12-24", "2026-12-23T23:00-08:00", "JSCC"),
        ("2026-12-25", "2026-12-24T20:00+09:00", "JSCC"),  # The night session belongs to the next day,
        ("2026-12-28", "2026-12-26T06:00+09:00", "JSCC"),  # over a weekend too,
        ("2027-01-04", "2026-12-30T20:00+09:00", "JSCC"),  # and over the New Year holidays.
        ("2026-12-24", "2026-12-25T07:00+09:00", "CME"),
        ("2026-12-28", "2026-12-27T18:00-06:00", "CME"),
    ],
)
def test_a_cut_off_within_the_business_day_is_taken(day, as_of, house):
    assert warnings_of(day, as_of, house) == []


@pytest.mark.parametrize(
    ("day", "as_of"), [("2026-12-24", "2026-12-24T19:00+09:00"), ("2026-12-25", "2026-12-26T06:00+09:00")]
)
def test_a_cut_off_in_the_following_night_session_is_taken_with_a_warning(day, as_of):
    (warning,) = warnings_of(day, as_of, "JSCC")
    assert "If the file lacks the night's trades they are erased" in warning


@pytest.mark.parametrize(
    ("day", "as_of", "house", "said"),
    [
        ("2026-12-22", "2026-12-24T16:00+09:00", "JSCC", "erase .* from 2026-12-21T15:00.09:00 to 2026-12-23T08:45"),
        ("2026-12-23", "2026-12-24T16:00+09:00", "JSCC", "erase"),
        ("2026-12-24", "2026-12-26T06:00+09:00", "JSCC", "erase"),
        ("2026-12-25", "2026-12-28T00:00Z", "JSCC", "erase"),
        ("2026-12-25", "2026-12-23T16:00+09:00", "JSCC", "twice"),
        ("2026-12-25", "2026-12-24T11:00+09:00", "JSCC", "twice"),
        ("2026-12-22", "2026-12-24T16:00-06:00", "CME", "erase"),
        ("12/11/2026", "2026-12-11T16:00+09:00", "JSCC", "is not a date such as 2026-12-24"),
    ],
)
def test_any_other_is_refused(day, as_of, house, said):
    with pytest.raises(InputError, match=said):
        warnings_of(day, as_of, house)
