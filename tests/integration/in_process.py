"""Commands and workers inside the test's process, which saves the second or two that a new one takes."""

import contextlib
import io
import json
import os
import signal
import sys
import threading
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass
from unittest import mock

from tests.integration.processes import environment
from worker.cli import main
from worker.service import run_worker


@dataclass
class Output:
    stdout: str
    stderr: str

    def json(self):
        return [json.loads(line) for line in self.stdout.splitlines()]


def invoke(*arguments, settings=None, env=None, status=0):
    """Runs a `cdm` command, which must end with `status`."""
    out, err = (io.TextIOWrapper(io.BytesIO(), "utf-8", write_through=True) for _ in range(2))
    ended = 0
    with (
        mock.patch.dict(os.environ, environment(settings, **env or {}), clear=True),
        mock.patch.multiple(sys, argv=["cdm", *map(str, arguments)], stdout=out, stderr=err),
        mock.patch("worker.environment._read_env_file", return_value=[]),  # the developer's own .env
        mock.patch.object(signal, "signal"),
    ):
        try:
            main()
        except SystemExit as end:
            ended = end.code or 0
    output = Output(*(stream.buffer.getvalue().decode() for stream in (out, err)))
    assert ended == status, output
    return output


class _Worker:
    def __init__(self, future):
        self._future = future

    def assert_running(self):
        assert not self._future.done(), self._future.result()


@contextlib.contextmanager
def running_worker(kafka, settings):
    """Yields a function that waits until the worker has processed all that is in the samples topic."""
    stop = threading.Event()
    with ThreadPoolExecutor(1) as thread:
        future = thread.submit(run_worker, settings, stop)
        try:
            yield lambda: kafka.wait_until_processed(settings, _Worker(future))
        finally:
            stop.set()
    future.result()


def process_all(kafka, settings):
    with running_worker(kafka, settings) as catch_up:
        catch_up()
