"""Finds the combined commodities whose margin a file may not give in full. Their holders' results are incomplete."""

from collections.abc import Mapping

from marginstream.methods.skipped_records import skipped_reason, unread_types
from marginstream.methods.span.files import Complex
from marginstream.methods.span.kernel.records import MAY_BE_CUT, MOVED_TO_SPAN_2, SKIPPED_RECORDS
from marginstream.methods.span.span_2 import moved_to_span_2

# With the value `yes`, the user vouches that no file was cut short.
WHOLE_OPTION = "whole_files"


class Gaps:
    """The gaps of one exchange complex."""

    def __init__(self, source: Complex, file_name: str, business_date: str, options: Mapping[str, str]) -> None:
        skipped = {each.code: {*source.skipped, *each.skipped} for each in source.commodities}
        for product in source.products:
            skipped.get(product.commodity, set()).update(product.skipped)
        unread = {code: unread_types(types, options) for code, types in skipped.items() if types}
        may_be_cut = source.may_be_cut and options.get(WHOLE_OPTION) != "yes"
        # Each gap's flag leads to the combined commodities that have the gap, and to the reason that results give.
        self._gaps = {
            MOVED_TO_SPAN_2: (
                moved_to_span_2(source, business_date, options),
                "it holds products that CME margins by SPAN 2, for which these risk arrays are not the official margin",
            ),
            SKIPPED_RECORDS: (
                {code for code, types in unread.items() if types},
                skipped_reason(file_name, set().union(*unread.values())),
            ),
            MAY_BE_CUT: (
                set(skipped) if may_be_cut else set(),
                f"{file_name} ends among the records that follow its risk arrays, so it may have been cut short",
            ),
        }

    def of(self, commodity: str) -> int:
        """Returns the flags of a combined commodity's gaps."""
        return sum(flag for flag, (codes, _) in self._gaps.items() if commodity in codes)

    def reason(self, flags: int) -> str | None:
        return "; ".join(reason for flag, (_, reason) in self._gaps.items() if flags & flag) or None
