"""The demo's own stream: sensor readings of four kinds of machine, one of which starts to shake."""

import numpy as np

from cdm.method import Method
from cdm.samples import LabelColumn
from worker.tables import TableBatch

FEATURES = ("current", "pressure", "temperature", "vibration")
# Each feature's usual value; its standard deviation is a twentieth of that.
MACHINES = {
    "compressor": (31.0, 8.2, 74.0, 4.1),
    "conveyor": (12.0, 1.0, 38.0, 1.6),
    "fan": (4.5, 1.1, 29.0, 2.3),
    "pump": (18.0, 5.4, 52.0, 3.0),
}
DRIFTING_CLASS, DRIFTING_FEATURE, SHIFT = "pump", "vibration", 2.0
USUAL = MACHINES[DRIFTING_CLASS][FEATURES.index(DRIFTING_FEATURE)]
DRIFTED = USUAL * (1 + SHIFT / 20)
_QUIET_SAMPLES, _DRIFTED_SAMPLES = 600, 400
_MOST_SAMPLES = 100_000


def machine_readings(method: Method) -> tuple[TableBatch, int]:
    """The stream, and the row at which the drift begins."""
    step = len(MACHINES) * (method.stride if isinstance(method.stride, int) else 1)
    change = min(step * (method.reference_size + _QUIET_SAMPLES), _MOST_SAMPLES)
    count = change + min(step * _DRIFTED_SAMPLES, _MOST_SAMPLES)
    random = np.random.default_rng(0)
    kinds = random.integers(len(MACHINES), size=count)
    labels, numbers = np.array(list(MACHINES))[kinds], np.arange(count)
    noise = random.standard_normal((count, len(FEATURES)))
    noise[(labels == DRIFTING_CLASS) & (numbers >= change), FEATURES.index(DRIFTING_FEATURE)] += SHIFT
    rows = np.array(list(MACHINES.values()))[kinds] * (1 + noise / 20)
    return TableBatch(labels=LabelColumn.of(labels.tolist()), rows=rows, positions=numbers), change
