"""`python -m tests.deploy.footprint`: a worker's memory and CPU, on which the chart's resources rest."""

import tempfile
import time
from pathlib import Path

import numpy as np
import psutil

from tests.broker import any_broker
from tests.integration.kafka import Kafka
from tests.integration.processes import Cdm
from worker.wire.samples import encode_sample

# Classes, features, detector. Classes take turns, so that all learn at once: the worst case for memory.
LOADS = [(10, 32, "qt-ewma"), (10, 32, "combined"), (1000, 32, "combined"), (100, 768, "combined")]
BACKLOG_BYTES = 90 * 2**20
STEADY_RATE, STEADY_S = 1000, 10


def records(classes, features, count):
    rng = np.random.default_rng(count)
    for number in range(count):
        label = str(number % classes)
        yield {"key": label, "value": encode_sample(label, rng.normal(size=features).tolist())}


def cpu_seconds(worker):
    return sum(psutil.Process(worker.popen.pid).cpu_times()[:2])


def peak_mib(worker):
    status = Path(f"/proc/{worker.popen.pid}/status").read_text()
    return int(status.partition("VmHWM:")[2].split()[0]) / 1024


def steady_millicores(kafka, settings, worker, stream):
    before, began = cpu_seconds(worker), time.monotonic()

    def paced():
        for number, record in enumerate(stream):
            time.sleep(max(0, began + number / STEADY_RATE - time.monotonic()))
            yield record

    kafka.send(settings.samples_topic, paced())
    return 1000 * (cpu_seconds(worker) - before) / (time.monotonic() - began)


def measure(kafka, cdm, classes, features, detector):
    settings = kafka.fresh(6, detector=detector, commit_interval_ms=1000)
    count = max(300 * classes, BACKLOG_BYTES // (9 * features))
    kafka.send(settings.samples_topic, records(classes, features, count))
    worker = cdm.worker(settings)
    worker.wait_for_output("starting")
    idle = peak_mib(worker)
    kafka.wait_until_processed(settings, worker)
    steady = steady_millicores(kafka, settings, worker, records(classes, features, STEADY_RATE * STEADY_S))
    print(
        f"{classes} classes, {features} features, {detector}: {idle:.0f} MiB at the start; "
        f"peak {peak_mib(worker):.0f} MiB after a backlog of {count:,}; "
        f"{steady:.0f}m at {STEADY_RATE} records/s"
    )
    worker.stop()


if __name__ == "__main__":
    with any_broker() as bootstrap, tempfile.TemporaryDirectory() as folder, Cdm(Path(folder)) as cdm:
        kafka = Kafka(bootstrap)
        for load in LOADS:
            measure(kafka, cdm, *load)
        kafka.delete_own_topics()
