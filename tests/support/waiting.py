import time


def wait_until(condition, what="the condition", timeout=120):
    """Returns the condition's first true value. The limit allows for compiling the kernels on a busy machine."""
    deadline = time.monotonic() + timeout
    while not (value := condition()):
        assert time.monotonic() < deadline, f"gave up waiting for {what() if callable(what) else what}"
        time.sleep(0.02)
    return value
