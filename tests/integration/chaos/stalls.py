"""Times how long each live worker goes without a commit while the brokers are up."""

import contextlib
import http.client
import json
import re
import threading
import time
import urllib.request

LIMIT_S = 60
_EVERY_S = 1
_DIRECT = urllib.request.build_opener(urllib.request.ProxyHandler({}))


def commits(worker):
    """How many it has made, or None if it does not say. With more partitions than workers, all have work."""
    with contextlib.suppress(OSError, StopIteration, http.client.HTTPException):
        port = json.loads(next(line for line in worker.stderr.splitlines() if '"listening"' in line))["port"]
        with _DIRECT.open(f"http://127.0.0.1:{port}/metrics", timeout=2) as response:
            return float(re.search(r"^cdm_commit_seconds_count (\S+)", response.read().decode(), re.M)[1])


class Stalls:
    """A context manager. `live()` gives the workers that have no excuse just now."""

    def __init__(self, live):
        self.longest, self._worst = 0.0, None
        self._live, self._done = live, threading.Event()
        self._thread = threading.Thread(target=self._run, daemon=True)

    def __enter__(self):
        self._thread.start()
        return self

    def __exit__(self, *_):
        self._done.set()
        self._thread.join()

    def problems(self):
        return (
            [f"a worker stalled for {self.longest:.0f} s: {self._worst}"] if self.longest >= LIMIT_S else []
        )

    def _run(self):
        counts, stalled, looked = {}, {}, time.monotonic()
        while not self._done.wait(_EVERY_S):
            step, looked = time.monotonic() - looked, time.monotonic()
            for worker in self._live():
                if worker not in counts and '"starting"' not in worker.stderr:
                    continue  # it is still loading
                count = commits(worker) or 0
                stalled[worker] = 0 if count > counts.get(worker, 0) else stalled.get(worker, 0) + step
                counts[worker] = max(count, counts.get(worker, 0))
                if stalled[worker] > self.longest:
                    self.longest, self._worst = stalled[worker], str(worker)
