"""Which seeds a property is tried on. MARGINSTREAM_TEST_SEEDS is a count (`5000`) or a range (`417-417`)."""

import os
from contextlib import contextmanager

VARIABLE = "MARGINSTREAM_TEST_SEEDS"
SEED_COUNT = 200


def seeds(usual_count=SEED_COUNT):
    first, _, last = os.environ.get(VARIABLE, str(usual_count)).partition("-")
    return range(int(first), int(last) + 1) if last else range(int(first))


def has_the_usual_seeds():
    """Only then can a test expect its generator to have reached everything."""
    return "-" not in os.environ.get(VARIABLE, "") and len(seeds()) >= SEED_COUNT


@contextmanager
def naming(seed):
    """Makes a failure say how to repeat it."""
    try:
        yield
    except BaseException as failure:
        failure.add_note(f"seed {seed}: repeat it with {VARIABLE}={seed}-{seed}")
        raise


def chance(random, probability):
    return random.random() < probability


def quantity(random, digits_max):
    """Mostly a few lots, so that hedges and ties occur; never 0."""
    digits = random.choice((0, 0, 0, min(2, digits_max), digits_max))
    return random.choice((-1, 1)) * random.randint(1, max(4, 10**digits - 1))
