"""`cdm worker` with a trap, or with `--ingest TOPIC`, `cdm ingest`.

A file named "trap-STEP", or "trap-ingest STEP", holds a signal's number. The first process to reach that step
of a commit renames the file to sprung-PID, and sends itself the signal.
"""

import contextlib
import os
import sys
from pathlib import Path

from confluent_kafka import Producer

from tests.integration.chaos.hooks import hooked, without_transactions
from tests.integration.waiting import wait_for
from worker.ingest import run_ingest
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
    sprung = wait_for(lambda: next(cdm.folder.glob("sprung-*"), None), "a process to reach the trap")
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

    def remembered(*arguments):
        consumers.append(make(*arguments))
        return consumers[-1]

    poller.group_consumer = remembered
    return without_transactions(consumers)


if __name__ == "__main__":
    settings, stop = load_settings(), stop_on_signal()
    base = _plain_producer() if "--without-transactions" in sys.argv else Producer
    prefix = "ingest " if "--ingest" in sys.argv else ""
    transactions.Producer = hooked(
        base,
        settings,
        lambda step: os.path.exists(f"trap-{prefix}{step}"),
        lambda step: _spring(prefix + step),
    )
    prepare_process(settings)
    if prefix:
        run_ingest(settings, sys.argv[2], stop, pack="--pack" in sys.argv, own_process=True)
    else:
        run_worker(settings, stop, own_process=True)
