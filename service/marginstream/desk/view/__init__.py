"""What the topics add up to. Nothing here talks to a broker or a client."""

from marginstream.desk.view.view import View

__all__ = ["View"]
