"""What a search has learned about how one partition's event times depart from the order of its offsets."""

from collections import defaultdict

import numpy as np

from cdm.arrays import Ints
from cdm.samples import ABSENT, Outcomes
from worker.reading.buffer import groups


class PartitionOrder:
    """Tracks two kinds of disorder.

    Late labels shuffle the times within every class. A writer that packs keeps each class in order, but
    can write one class's samples long after another's.
    """

    def __init__(self) -> None:
        self.samples_per_record = 1.0
        self._steps_back = [0.0, 0.0]
        """The second-largest and the largest step back in time within a class, of different batches."""
        self._is_grouped_by_class = False
        self._sightings = defaultdict[str, list[tuple[int, int]]](list)
        """For each class, the offset and time of its first and its last sample in each batch."""

    @property
    def lateness(self) -> float:
        """How late samples tend to be. The largest step back is left out, as it may be a wrong time."""
        return self._steps_back[0]

    def note(self, samples: Outcomes, times: Ints) -> None:
        """Takes note of consecutive samples, whose event times are `times`."""
        per_record = len(samples) / len(np.unique(samples.positions))
        self.samples_per_record, step_back = max(self.samples_per_record, per_record), 0.0
        for code, places in groups(samples.labels.codes):
            if code != ABSENT:
                own, ends = times[places], places[[0, -1]]
                seen = zip(samples.positions[ends].tolist(), times[ends].tolist(), strict=True)
                self._sightings[samples.labels.names[code]] += seen
                step_back = max(step_back, _largest_step_back(own))
        self._steps_back = sorted([*self._steps_back, step_back])[1:]
        labelled = times[samples.labels.codes != ABSENT]
        self._is_grouped_by_class |= per_record > 1 or step_back == 0 < _largest_step_back(labelled)

    def may_hide_a_class(self, offsets: range, since: float, until: float) -> bool:
        """Whether these offsets could hold samples of the span, whatever the other classes' times are there.

        A class is ruled out once it has been seen past the span before these offsets, or short of the span
        after them.
        """
        return self._is_grouped_by_class and not all(
            any(
                (offset < offsets.start and time - self.lateness > until)
                or (offset >= offsets.stop and time + self.lateness < since)
                for offset, time in sightings
            )
            for sightings in self._sightings.values()
        )


def _largest_step_back(times: Ints) -> float:
    return float((np.maximum.accumulate(times) - times.astype(float)).max(initial=0))
