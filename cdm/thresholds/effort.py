"""The sizes of a simulation. They depend only on the settings, so every machine gets the same table."""

import math
from dataclasses import dataclass

from cdm.thresholds.statistic import Statistic

# Bins × runs held at once, which bounds the memory at about 200 MB.
_CELLS = 3_000_000


@dataclass(frozen=True)
class Effort:
    statistic: Statistic
    scale: int = 1  # multiplies every size; the shipped tables use more than a user would wait for
    confirmed: float = 1e8  # the largest ARL0 at which brute force has checked tables made with this effort

    @property
    def opening_runs(self) -> int:
        return self._runs(15_000 if self.statistic.recursion.is_scan else 30_000)

    def plain_runs(self, arl0: float) -> int:
        return self._runs(max(8_000, int(2e8 / arl0)))

    @property
    def pool(self) -> int:
        """The number of histograms in each round of subset simulation."""
        return self.scale * min(4_000, max(400, 64_000 // len(self.statistic.dirichlet)))

    @property
    def histograms(self) -> int:
        """The number of histograms in the first stratum, set so that the total cost stays about constant."""
        cost = sum(
            self._batch(part) * (part.memory + len(part.start) / 25) for part in self.statistic.parts()
        )
        return self.scale * min(400, max(24, int(6e6 / cost)))

    def batch(self, part: Statistic) -> int:
        """The number of excursions in each round of splitting."""
        return 4 * int(self._batch(part) / 4)

    def _batch(self, part: Statistic) -> float:
        # With a large reference, histograms differ little, so each one's rate must be estimated more exactly.
        noise_to_misfit = 1 + float(part.dirichlet.sum()) / (2 * part.memory)
        return min(160 * math.sqrt(noise_to_misfit), 4_000, 1e6 / part.memory)

    def _runs(self, wanted: int) -> int:
        return self.scale * min(wanted, _CELLS // len(self.statistic.dirichlet))
