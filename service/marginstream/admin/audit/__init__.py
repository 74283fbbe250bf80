"""Rebuilds an account from the input log, to check a published message or to say what it owed at a past time."""

from marginstream.admin.audit.calls import CallRebuild
from marginstream.admin.audit.checking import Audit, audit_message
from marginstream.admin.audit.decisions import DecisionRebuild
from marginstream.admin.audit.past import AccountAt, Answer, account_at
from marginstream.admin.audit.rebuilding import Published, Rebuild
from marginstream.admin.audit.valuations import PriceLog, rebuild_valuation
from marginstream.admin.audit.versions import version_of

__all__ = [
    "AccountAt",
    "Answer",
    "Audit",
    "CallRebuild",
    "DecisionRebuild",
    "PriceLog",
    "Published",
    "Rebuild",
    "account_at",
    "audit_message",
    "rebuild_valuation",
    "version_of",
]
