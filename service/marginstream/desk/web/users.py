"""Who is asking, and the refusal of a question about a firm that they may not see."""

from datetime import datetime
from typing import NamedTuple

from marginstream.desk.api.as_of import Credential
from marginstream.desk.view.firms import Firms
from marginstream.desk.web.refusals import Refused

# Posted positions that name no firm are margined under this one.
_NO_NAME = ("", "-")


class User(NamedTuple):
    name: str
    credential: Credential
    firms: Firms
    # These are the identity provider's id for a person, and when the person must sign in again.
    subject: str | None = None
    expires: datetime | None = None


def require_firm(firms: Firms, firm: str | None) -> None:
    """Refuses by the name alone, so the answer does not show whether the firm or the account exists.

    This holds for posted positions too, since their margin would give away the firm's house rules.
    """
    if firm is not None and firm not in firms and firm not in _NO_NAME:
        raise Refused(403, "you may not see that firm")
