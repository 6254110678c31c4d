"""Ends a process that hangs in a call without a deadline. As after any crash, no record is lost."""

import faulthandler
import os
import threading
import time

from worker.runtime import logs
from worker.runtime.health import Health

_STOP_S = 25
# Counted from when /healthz begins to fail, so that an orchestrator can act first.
_DEAD_S = 120
_LOCKED_S = 300


def start_watchdog(health: Health) -> None:
    """Starts a thread that ends the process if a stop takes too long, or if the main loop has stalled."""
    exit_if_frozen()
    threading.Thread(target=_run, args=(health,), name="watchdog", daemon=True).start()


def exit_if_frozen() -> None:
    """Prints the stacks and ends the process if a call hangs while it holds the GIL."""
    threading.Thread(target=_postpone_exit, name="frozen", daemon=True).start()


def _postpone_exit() -> None:
    while True:
        faulthandler.dump_traceback_later(_LOCKED_S, exit=True, file=2)
        time.sleep(1)


def _run(health: Health) -> None:
    stopping = dead = 0
    while True:
        time.sleep(1)
        stopping += health.stop.is_set()
        dead = dead + 1 if health.why_not_alive() else 0
        if stopping > _STOP_S or dead > _DEAD_S:
            logs.warning("ending by force", cause=health.why_not_alive() or "the stop takes too long")
            os._exit(0 if stopping else 1)
