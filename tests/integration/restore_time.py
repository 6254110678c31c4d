"""Times the restore of a partition with 10,000 fitted classes. Run it with `python -m`."""

import json
import tempfile
from pathlib import Path

import numpy as np

from tests.broker import any_broker
from tests.integration.kafka import Kafka
from tests.integration.processes import Cdm
from worker.wire.samples import encode_packed

CLASSES, FEATURES = 10_000, 33


def main():
    # In 17 records, so that each class has settled its shape and no record is kept in its state.
    parts = np.random.default_rng(0).normal(size=(17, 16, FEATURES))
    with any_broker() as bootstrap, tempfile.TemporaryDirectory() as folder, Cdm(Path(folder)) as cdm:
        kafka = Kafka(bootstrap)
        settings = kafka.fresh(1, commit_interval_ms=1000)
        writer = cdm.worker(settings)
        for first in range(0, CLASSES, 1000):
            labels = range(first, first + 1000)
            values = (encode_packed(label, rows, dtype="float32") for label in labels for rows in parts)
            kafka.send(settings.samples_topic, values)
            kafka.wait_until_processed(settings, writer)
        writer.stop()
        print(f"The state log has {kafka.end_offsets(settings.state_topic)[0]:,} offsets, not compacted.")
        for _ in range(3):
            worker = cdm.worker(settings)
            worker.wait_for_output('"restored"')
            worker.stop()
            [line] = (line for line in worker.stderr.splitlines() if '"restored"' in line)
            print(f"{CLASSES:,} classes restored in {json.loads(line)['seconds']} s")
        kafka.delete_own_topics()


if __name__ == "__main__":
    main()
