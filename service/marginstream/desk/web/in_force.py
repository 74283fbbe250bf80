"""Finds the parameters and the marks under which a question about a clearing house is answered."""

from marginstream.book.valuation.marks import Marks
from marginstream.desk.view import UserView
from marginstream.desk.web.refusals import Refused
from marginstream.methods import Version


def version_in_force(view: UserView, house: str) -> Version:
    if house not in view.parameters.versions:
        raise Refused(404, f"the desk has no parameters for {house}")
    return view.parameters.versions[house]


def latest_marks(view: UserView, house: str) -> Marks:
    """Returns marks that the price feed changes. A thread, or work that spans an `await`, needs a copy of them."""
    if (marks := view.latest_marks(house)) is None:
        raise Refused(404, f"the desk has no parameters for {house}")
    return marks
