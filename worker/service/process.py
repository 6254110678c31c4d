"""The worker as a process of its own: signals, logging and the garbage collector."""

import gc
import signal
import threading

from worker.service.logs import configure_logging
from worker.service.run import run_worker
from worker.settings import Settings


def run_as_process(settings: Settings) -> None:
    stop = threading.Event()

    def on_signal(number: int, _frame: object) -> None:
        stop.set()
        signal.signal(number, signal.SIG_DFL)  # a second one ends it at once, which loses nothing either

    for number in (signal.SIGTERM, signal.SIGINT):
        signal.signal(number, on_signal)
    configure_logging(settings)
    # A batch is thousands of short-lived objects in no cycle, which the default would scan every 700.
    gc.freeze()
    gc.set_threshold(100_000)
    run_worker(settings, stop)
