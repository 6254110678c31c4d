"""`cdm worker` with a trap. A file named trap-STEP in its folder holds a signal's number.

The first worker to reach that step of a commit renames the file to sprung-PID, and sends itself the signal.
"""

import contextlib
import os
import sys
from pathlib import Path

from confluent_kafka import Producer

from tests.integration.chaos.hooks import hooked, without_transactions
from tests.integration.waiting import wait_for
from worker.runtime import poller, transactions
from worker.runtime.process import prepare_process
from worker.service import run_worker
from worker.settings import load_settings
from worker.signals import stop_on_signal


def launch(cdm, settings, *flags):
    return cdm.spawn(sys.executable, "-m", __name__, *flags, settings=settings)


def set_trap(cdm, step, number):
    draft = cdm.folder / "draft"
    draft.write_text(str(int(number)))
    draft.rename(cdm.folder / f"trap-{step}")


def wait_for_victim(cdm):
    sprung = wait_for(lambda: next(cdm.folder.glob("sprung-*"), None), "a worker to reach the trap")
    # The victim reads the file before it renames it.
    sprung.unlink()
    return next(
        process for process in reversed(cdm.processes) if sprung.name == f"sprung-{process.popen.pid}"
    )


def _spring(step):
    trap = Path(f"trap-{step}")
    with contextlib.suppress(FileNotFoundError):  # another worker was first
        number = int(trap.read_text())
        trap.rename(f"sprung-{os.getpid()}")
        os.kill(os.getpid(), number)


def _plain_producer():
    consumers, make = [], poller.group_consumer

    def remembered(settings):
        consumers.append(make(settings))
        return consumers[-1]

    poller.group_consumer = remembered
    return without_transactions(consumers)


if __name__ == "__main__":
    settings, stop = load_settings(), stop_on_signal()
    base = _plain_producer() if "--without-transactions" in sys.argv else Producer
    transactions.Producer = hooked(base, settings, lambda step: os.path.exists(f"trap-{step}"), _spring)
    prepare_process(settings)
    run_worker(settings, stop, own_process=True)
