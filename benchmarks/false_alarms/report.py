"""The options and the output that all sections of the benchmark share."""

import zlib
from dataclasses import dataclass, field
from pathlib import Path

from benchmarks.false_alarms.run_lengths import RunLengths


@dataclass
class Report:
    """Prints Markdown tables, a row as soon as it is known, and keeps the targets that were missed."""

    data: Path
    scale: float = 1.0
    misses: list[str] = field(default_factory=list)

    def runs(self, full: int) -> int:
        return max(10, round(full * self.scale))

    def table(self, title: str, *columns: str) -> None:
        print(f"\n{title}\n")
        self.row(*columns)
        print("|---" * len(columns) + "|")

    def row(self, *cells: str) -> None:
        print(f"| {' | '.join(cells)} |", flush=True)

    def check(self, holds: bool, target: str) -> None:
        if not holds:
            self.misses.append(target)


def seed_of(*experiment: object) -> int:
    """A seed of its own for each experiment, whichever others are run."""
    return zlib.crc32(repr(experiment).encode())


def ratio(runs: RunLengths, arl0: float) -> str:
    """The measured ARL0 over the one asked for, and its 95% interval."""
    low, high = runs.interval()
    return f"{runs.arl0 / arl0:.2f} ({low / arl0:.2f}–{high / arl0:.2f})"


def count(number: float) -> str:
    """A count as the tables print it: 375, 10,000 or 1e6."""
    return f"{number:,.0f}" if number < 1e6 else f"{number:.3g}".replace("e+0", "e").replace("e+", "e")
