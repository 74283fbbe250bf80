"""One partition of a compacted topic, as a reader of committed records sees it."""

from bisect import bisect_left


class CompactedLog:
    def __init__(self):
        # Offset, key and value.
        self.records = []
        self.end = 0

    def append(self, records):
        self.records += [(offset, key, value) for offset, (key, value) in enumerate(records, self.end)]
        self.end += len(records)

    def read(self, position, most):
        """The keys and values from `position` on, and the position after them."""
        start = bisect_left(self.records, (position,))
        found = self.records[start : start + most]
        return [(key, value) for _, key, value in found], found[-1][0] + 1 if len(found) == most else self.end

    def compact(self, cleaned_to, seen_to, tombstones_to):
        """Drops what is before `cleaned_to` and superseded before `seen_to`, and returns the offsets dropped.

        Kafka's cleaner maps the keys up to one point and then rewrites segments oldest first, so a reader can find
        it at any point short of that. Tombstones outlast every reader that keeps to `delete.retention.ms`.
        """
        latest = {key: offset for offset, key, _ in self.records if offset < seen_to}
        dropped = {
            offset
            for offset, key, value in self.records
            if offset < min(cleaned_to, seen_to)
            and (offset < latest[key] or (value is None and offset < tombstones_to))
        }
        self.records = [record for record in self.records if record[0] not in dropped]
        return dropped
