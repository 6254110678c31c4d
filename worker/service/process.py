"""Until `cdm worker` calls `run_worker` itself."""

import threading

from worker.runtime.process import prepare_process
from worker.service.run import run_worker
from worker.settings import Settings


def run_as_process(settings: Settings, stop: threading.Event) -> None:
    prepare_process(settings)
    run_worker(settings, stop, own_process=True)
