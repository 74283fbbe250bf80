"""The error that stops a worker, and wording that several error messages share."""


class FatalError(Exception):
    """No retry can help, and going on could publish a wrong margin. The message says what is wrong and what to do."""


START_AGAIN = (
    "To start again, give the workers a new --topic-prefix, publish the parameters and a snapshot of every account "
    "there, and point producers and readers at it"
)
REPARTITION = "`marginstream repartition` moves the books to topics of a new --topic-prefix, and loses no change"


def describe(error: Exception) -> str:
    """Returns the message of a failed request to Kafka. A timeout has none of its own."""
    return str(error) or "no answer in time"
