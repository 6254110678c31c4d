"""The demo's built-in stream: sensor readings of four kinds of machine, in which three things go wrong.

The stream is about seven windows long, whatever the window is. A sensor sticks for a few hours, then one
machine starts to shake, and then a worse model is deployed.
"""

from dataclasses import dataclass

import numpy as np

from cdm.samples import LabelColumn
from cdm.wording import spoken_time
from worker.settings import Settings
from worker.tables import TableBatch

FEATURES = ("current", "pressure", "temperature", "vibration")
# Each feature's usual value. Its standard deviation is a twentieth of that.
MACHINES = {
    "compressor": (31.0, 8.2, 74.0, 4.1),
    "conveyor": (12.0, 1.0, 38.0, 1.6),
    "fan": (4.5, 1.1, 29.0, 2.3),
    "pump": (18.0, 5.4, 52.0, 3.0),
}
_START_MS = 1_772_409_600_000  # Monday 2 March 2026
_DAY_MS = 86_400_000
# When each thing happens, in windows from the start.
_STUCK, _REPAIRED, _SHAKING, _DEPLOYED, _END = 3.25, 3.45, 5, 7, 7.35
_VIBRATION_FACTOR = 1.05  # one standard deviation: enough for a drift, and too little for a break
_OLD_ERROR, _NEW_ERROR = 0.05, 0.25
_FEWEST_IN_A_WINDOW, _MOST_IN_A_WINDOW = 600, 6000  # samples of each class

# What `cdm tune` would choose for such a stream. A setting that the user gave takes precedence.
_DEFAULTS = {"window": "1d", "min_shift": 0.3, "breaks": True, "error_target": 0.08, "error_budget": 100}
# The story has its own fields, whatever the environment says of the user's data.
_FIELDS = dict.fromkeys(("features", "ignore", "text", "prediction_threshold")) | {
    "label_field": "label",
    "features_field": "features",
    "prediction_field": "prediction",
    "version_field": "model",
    "time_field": "time",
}


@dataclass(frozen=True)
class Story:
    samples: TableBatch
    events: list[str]  # what goes wrong and when, a sentence for each


def story_settings(settings: Settings) -> Settings:
    defaults = {name: value for name, value in _DEFAULTS.items() if name not in settings.model_fields_set}
    return settings.model_copy(update=defaults | _FIELDS)


def tell(settings: Settings) -> Story:
    method, random = settings.method, np.random.default_rng(0)
    stride = method.stride if isinstance(method.stride, int) else 1
    needed = max(stride * max(_FEWEST_IN_A_WINDOW, 2 * method.reference_size), method.window_samples)
    rows_a_window = len(MACHINES) * min(needed, _MOST_IN_A_WINDOW)
    positions = np.arange(round(_END * rows_a_window))
    windows, window_ms = positions / rows_a_window, method.window_ms or _DAY_MS

    machines = random.integers(len(MACHINES), size=len(positions))
    labels = LabelColumn(list(MACHINES), machines)
    noise = random.standard_normal((len(positions), len(FEATURES)))
    rows = np.array(list(MACHINES.values()))[machines] * (1 + noise / 20)
    compressor, pump = (machines == labels.names.index(name) for name in ("compressor", "pump"))
    rows[compressor & (windows >= _STUCK) & (windows < _REPAIRED), FEATURES.index("pressure")] = 0
    rows[pump & (windows >= _SHAKING), FEATURES.index("vibration")] *= _VIBRATION_FACTOR
    is_new = windows >= _DEPLOYED
    is_wrong = random.random(len(positions)) < np.where(is_new, _NEW_ERROR, _OLD_ERROR)
    samples = TableBatch(
        labels=labels,
        rows=rows,
        names=FEATURES,
        positions=positions,
        times=_START_MS + positions * window_ms // rows_a_window,
        predictions=LabelColumn(labels.names, (machines + is_wrong) % len(MACHINES)),
        versions=LabelColumn(["v1", "v2"], is_new.astype(np.int64)),
    )
    events = {
        _STUCK: "the compressor's pressure sensor sticks at 0, and is repaired a little later",
        _SHAKING: f"the pump's vibration rises by {_VIBRATION_FACTOR - 1:.0%}, for good",
        _DEPLOYED: f"model v2 is deployed, and gets {_NEW_ERROR:.0%} wrong where v1 got {_OLD_ERROR:.0%}",
    }
    return Story(
        samples, [f"{spoken_time(_START_MS + round(at * window_ms))}: {what}." for at, what in events.items()]
    )
