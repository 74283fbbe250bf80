"""The desk's read model, which is built from the records of the topics. Nothing in it does any I/O."""

from marginstream.desk.view.user_view import UserView
from marginstream.desk.view.view import View

__all__ = ["UserView", "View"]
