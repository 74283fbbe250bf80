"""The request and answer of the route that says what an account owed at a past time."""

from msgspec import Struct

from marginstream.admin.audit import AccountAt
from marginstream.desk.api.accounts import Named
from marginstream.desk.api.as_of import AsOf
from marginstream.messages.fields import Time


class PastQuery(Named, kw_only=True):
    at: Time


class PastAnswer(Struct):
    """`as_of` is about the desk now. How far `account_at` can be trusted is in its own `verdict`."""

    as_of: AsOf
    account_at: AccountAt
