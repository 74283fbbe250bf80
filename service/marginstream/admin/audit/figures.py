"""The figures on which a published message and a rebuilt one must agree."""

from msgspec.structs import asdict, replace

from marginstream.admin.audit.rebuilding import Published
from marginstream.formats.results.table import Cell
from marginstream.messages import Call, Decision, MarginResult, Valuation, in_words

_COMMON = ("parameters", "business_date", "status", "currency")
# A valuation's `standing` and `ignored_option_loss` are left out, since they depend on the alerts that came before.
_COMPARED: dict[type, tuple[str, ...]] = {
    MarginResult: (*_COMMON, "requirement", "house_requirement", "unpriced_count"),
    Valuation: (
        *_COMMON, "cash", "securities", "pnl", "premium", "fees", "option_change", "equity", "owed", "excess",
        "modelled",
    ),
    Call: (*_COMMON, "equity", "owed", "margin_shortfall", "cash_shortfall", "amount", "freed", "outstanding", "state"),
    Decision: (
        "id", "revision", "request_id", "parameters", "prices_offset", "controls_offset", "currency", "accepted",
        "reason", "ended", "reserved", "available",
    ),
}  # fmt: skip


def figures(message: Published | None) -> dict[str, Cell]:
    if message is None:
        return {}
    found = {name: getattr(message, name) for name in _COMPARED[type(message)]}
    found |= {name: str(value).lower() for name, value in found.items() if isinstance(value, bool)}
    if isinstance(message, MarginResult) and message.detail:
        found |= asdict(message.detail)
    if isinstance(message, Valuation):
        for mark in message.marks or ():
            found[f"{'modelled mark' if mark.modelled else 'mark'} of {in_words(mark.instrument)}"] = mark.price
    return {name: value for name, value in found.items() if value is not None}


def differences(published: Published, rebuilt: Published | None) -> list[str]:
    if isinstance(published, Valuation) and isinstance(rebuilt, Valuation) and published.marks is None:
        rebuilt = replace(rebuilt, marks=None)
    ours, theirs = figures(rebuilt), figures(published)
    return [name for name in theirs | ours if ours.get(name) != theirs.get(name)]
