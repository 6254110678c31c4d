"""Tests wait on conditions, with deadlines that only a real failure reaches."""

import time

DEADLINE_S = 120


def wait_for(condition, what="the condition", timeout=DEADLINE_S):
    """The first true value of `condition()`."""
    deadline = time.monotonic() + timeout
    pause = 0.02
    while not (value := condition()):
        if time.monotonic() > deadline:
            raise AssertionError(f"waited {timeout} s in vain for {what}")
        time.sleep(pause)
        pause = min(1.5 * pause, 0.25)
    return value
