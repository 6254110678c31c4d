"""The public streams on which breaks are measured, and the faults that are injected into them."""

import copy
import itertools
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import NamedTuple

import numpy as np
import pandas as pd

from cdm import CDM, Drift
from cdm.arrays import Floats
from cdm.inputs import read_samples

FAULTS: dict[str, Callable[[Floats], Floats]] = {
    "×60": lambda x: x * 60,
    "÷100": lambda x: x / 100,
    "half blank": lambda x: np.where(np.random.default_rng(0).random(len(x)) < 0.5, np.nan, x),
    "stuck at 0": np.zeros_like,
}
# Each stream's window, and the numeric features that get faults.
STREAMS: dict[str, tuple[int | str, tuple[str, ...]]] = {
    "flights": ("7d", ("dep_delay", "distance")),
    "hotels": ("14d", ("adr", "lead_time")),
    "rain": ("30d", ("MaxTemp", "Humidity3pm")),
    "bank": ("30d", ("age", "balance")),
    "elec2": (1344, ("nswprice", "nswdemand")),
    "noaa": (365, ("temp", "wind_avg")),
}
# Where in a class's samples the faults begin.
DATES = (0.3, 0.45, 0.6, 0.8)


class RealStream(NamedTuple):
    features: pd.DataFrame
    labels: pd.Series
    times: pd.Series | None
    window: int | str

    @classmethod
    def read(cls, folder: Path, name: str) -> "RealStream":
        table = pd.read_csv(folder / f"{name}.csv.gz")
        times = pd.to_datetime(table.pop("timestamp")) if "timestamp" in table else None
        labels = table.pop("label")
        samples = read_samples(table, labels)
        return cls(pd.DataFrame(samples.rows, columns=samples.names), labels, times, STREAMS[name][0])

    def part(self, rows: slice | Floats) -> "RealStream":
        times = None if self.times is None else self.times.iloc[rows]
        return RealStream(self.features.iloc[rows], self.labels.iloc[rows], times, self.window)

    def spoiled(self, feature: str, fault: str) -> "RealStream":
        values = FAULTS[fault](self.features[feature].to_numpy())
        return self._replace(features=self.features.assign(**{feature: values}))

    def monitor(self, unlabelled: str = "skip") -> CDM:
        return CDM(detector="ranks", window=self.window, min_shift=0.3, breaks=True, unlabelled=unlabelled)  # type: ignore[arg-type]

    def feed(self, monitor: CDM) -> list[Drift]:
        return monitor.update(self.features, self.labels, times=self.times)

    def classes(self) -> Iterator["RealStream"]:
        return (self.part(np.flatnonzero(self.labels == label)) for label in self.labels.unique())


class Detection(NamedTuple):
    """How soon a fault was reported as a break in the right feature. Both are infinite for a miss."""

    fault: str
    samples: float
    hours: float


def at_each_date(stream: RealStream, monitor: CDM, samples: int) -> Iterator[tuple[CDM, RealStream]]:
    """Feeds `monitor` up to each of DATES, and yields it with the next `samples` of the stream."""
    fed = 0
    for start in (int(share * len(stream.labels)) for share in DATES):
        stream.part(slice(fed, start)).feed(monitor)
        fed = start
        yield monitor, stream.part(slice(start, start + samples))


def inject(
    stream: RealStream, features: tuple[str, ...], monitor: CDM, wait: int = 1000
) -> Iterator[Detection]:
    """Tries each fault in each of `features` from each of DATES, for `wait` samples."""
    for fed, later in at_each_date(stream, monitor, wait):
        for feature, fault in itertools.product(features, FAULTS):
            alerts = later.spoiled(feature, fault).feed(copy.deepcopy(fed))
            found = (a.index for a in alerts if a.kind == "break" and a.features[0].name == feature)
            if (index := next(found, None)) is None:
                yield Detection(fault, np.inf, np.inf)
            elif (times := later.times) is None:
                yield Detection(fault, index + 1, np.nan)
            else:
                yield Detection(fault, index + 1, (times.iloc[index] - times.iloc[0]) / pd.Timedelta("1h"))
