"""The error that no retry can mend."""


class FatalError(Exception):
    """Going on could publish a wrong margin. The message says what is wrong and what to do."""


START_AGAIN = (
    "To start again, give the workers a new --topic-prefix, publish the parameters and a snapshot of every account "
    "there, and point producers and readers at it"
)
REPARTITION = "`marginstream repartition` moves the books to topics of a new --topic-prefix, and loses no change"
