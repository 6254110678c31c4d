"""Process-wide set-up, for a service that has a process to itself."""

import gc

from worker.runtime.logs import configure_logging
from worker.settings import Settings


def prepare_process(settings: Settings) -> None:
    """Configures logging and the garbage collector. Call it after the imports."""
    configure_logging(settings)
    # A batch is thousands of short-lived objects with no cycles. By default, Python would scan for cycles
    # after every 700 of them.
    gc.freeze()
    gc.set_threshold(100_000)
