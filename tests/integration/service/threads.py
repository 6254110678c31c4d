"""Workers in threads of the test's process: quick to start, and open to being held at a step."""

import logging
import threading
import urllib.error
import urllib.request

from prometheus_client.parser import text_string_to_metric_families

from tests.integration.waiting import DEADLINE_S, wait_for
from worker.service import run_worker


class Worker(threading.Thread):
    def __init__(self, settings, gate=None, **options):
        super().__init__(daemon=True)
        self.settings, self.gate, self.error, self.log = settings, gate, None, []
        self.stopping, self._options = threading.Event(), options

    def run(self):
        try:
            run_worker(self.settings, self.stopping, **self._options)
        except Exception as error:
            self.error = error

    def stop(self):
        self.stopping.set()
        self.join(DEADLINE_S)
        assert not self.is_alive()
        if self.error:
            raise self.error

    def failure(self):
        """Waits for the worker to give up, and returns why."""
        return wait_for(lambda: self.error, "the worker to fail")

    def assert_running(self):
        if self.error:
            raise self.error

    def events(self, name):
        return [fields for event, fields in self.log if event == name]

    def wait_for_event(self, name, count=1):
        def logged():
            self.assert_running()
            return len(self.events(name)) >= count

        wait_for(logged, f"{count} of {name!r} in the log")
        return self.events(name)

    def partitions(self, event):
        """Every partition that such events have named."""
        return {partition for fields in self.events(event) for partition in fields["partitions"]}

    def get(self, path):
        return get(self.wait_for_event("listening")[0]["port"], path)

    def metrics(self):
        """Values by (name, label values…)."""
        families = text_string_to_metric_families(self.get("/metrics")[1])
        return {(s.name, *s.labels.values()): s.value for family in families for s in family.samples}


def get(port, path):
    direct = urllib.request.build_opener(urllib.request.ProxyHandler({}))
    try:
        with direct.open(f"http://127.0.0.1:{port}{path}", timeout=DEADLINE_S) as response:
            return response.status, response.read().decode()
    except urllib.error.HTTPError as response:
        return response.code, response.read().decode()


class Gate:
    """Holds the first thread that reaches `step`, until opened."""

    def __init__(self, step=None):
        self.step = step
        self._reached, self._opened = threading.Event(), threading.Event()

    def wanted(self, step):
        return step == self.step and not self._reached.is_set()

    def hold(self):
        self._reached.set()
        self._opened.wait(2 * DEADLINE_S)

    def wait_until_reached(self):
        assert self._reached.wait(DEADLINE_S), f"no worker reached {self.step}"

    def open(self):
        self._opened.set()


class LogSplitter(logging.Handler):
    """Gives each worker the lines that its own loop wrote."""

    def emit(self, record):
        thread = threading.current_thread()
        if isinstance(thread, Worker):
            thread.log.append((record.getMessage(), record.fields))
        print(
            f"{record.created % 1000:.2f}", thread.name, record.getMessage(), record.fields
        )  # pytest shows it if the test failed
