"""Measures a worker's peak memory while every record has an id for its label, and during the recovery.

One worker owns all the partitions. Two real classes drift at the end of the stream, and must still alert.
"""

import argparse
import os
import signal
import tempfile
import time
from pathlib import Path

import numpy as np

from tests.broker import any_broker
from tests.integration.compat.release import release
from tests.integration.kafka import Kafka
from tests.integration.processes import Cdm
from worker.wire.samples import encode_packed

_PATIENCE_S = 3600


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--ids", type=int, default=1_000_000)
    parser.add_argument("--features", type=int, default=33)
    parser.add_argument("--partitions", type=int, default=6)
    parser.add_argument("--release", type=int, help="let this earlier release take the ids")
    arguments = parser.parse_args()
    with tempfile.TemporaryDirectory() as folder, Cdm(Path(folder)) as cdm, any_broker() as bootstrap:
        kafka = Kafka(bootstrap)
        try:
            settings = kafka.fresh(arguments.partitions, commit_interval_ms=1000, detector="combined")
            measure(kafka, cdm, settings, arguments.ids, arguments.features, arguments.release)
        finally:
            kafka.delete_own_topics()


def measure(kafka, cdm, settings, ids, width, earlier):
    random = np.random.default_rng(0)

    def record(label, rows):
        return {"key": label, "value": encode_packed(label, rows)}

    def send_real(label, shift):
        rows = random.normal(shift, size=(300, 1, width))
        kafka.send(settings.samples_topic, (record(label, row) for row in rows))

    def command(*words):
        report(f"cdm {' '.join(words)}", cdm.start(*words, settings=settings))

    def stop(title, worker):
        ends = kafka.end_offsets(settings.samples_topic)
        deadline = time.monotonic() + _PATIENCE_S
        while kafka.committed(settings.group_id, settings.samples_topic) != ends:
            worker.assert_running()
            assert time.monotonic() < deadline, str(worker)
            time.sleep(2)
        report(title, worker, signal.SIGTERM)

    worker = cdm.worker(settings, release(earlier) if earlier else {})
    send_real("a", 0)
    send_real("b", 0)
    row = random.normal(size=(1, width))
    kafka.send(settings.samples_topic, (record(f"request-{n}", row) for n in range(ids)))
    send_real("a", 3)
    stop(f"the worker that took {ids:,} ids", worker)
    command("status")
    if earlier:
        command("forget", "--unfinished", "--offline")
    else:
        command("forget", "--unfinished")
    send_real("b", 3)
    stop("the worker that recovered", cdm.worker(settings))
    left = [row["label"] for row in cdm.run("status", "--json", settings=settings).json()]
    alerted = {alert["label"] for alert in kafka.alerts(settings)}
    assert sorted(alerted) == left == ["a", "b"], (alerted, left[:10])


def report(title, process, stop=None):
    started = time.monotonic()
    if stop:
        process.signal(stop)
    _, status, usage = os.wait4(process.popen.pid, 0)
    assert status == 0, str(process)
    lines = f", {len(process.stdout.splitlines()):,} lines in {time.monotonic() - started:.1f} s" * (not stop)
    seconds = usage.ru_utime + usage.ru_stime
    print(f"{title}: {usage.ru_maxrss / 1024:,.0f} MiB at most, {seconds:.1f} s of CPU{lines}", flush=True)


if __name__ == "__main__":
    main()
