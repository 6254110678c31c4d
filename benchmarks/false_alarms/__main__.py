"""Measures false-alarm rates and delays, prints them as Markdown, and fails if one misses its target."""

import argparse
import math
import os
import sys
import tempfile
import time
from pathlib import Path

from benchmarks.false_alarms import breaks, changes, delays, large, ranks, rates
from benchmarks.false_alarms.report import Report

SECTIONS = {
    "features": rates.kinds_of_feature,
    "aedes": rates.aedes_concepts,
    "combined": rates.combined,
    "ranks": ranks.kinds_of_feature,
    "charts": ranks.brute_force,
    "confirmed": ranks.windows_and_errors,
    "changes": changes.changes,
    "dependence": rates.dependence,
    "delays": delays.delays,
    "breaks": breaks.real_streams,
    "aftermath": breaks.aftermath,
    "few-labels": breaks.few_labels,
    "no-breaks": breaks.independent,
    "onsets": breaks.onsets,
    "break-cost": breaks.cost,
    "large": large.whole_runs,
    "young": large.young_runs,
    "shapes": large.other_shapes,
}
_NEED_DATA = {"aedes", "dependence", "delays", "breaks", "aftermath", "few-labels"}


def main() -> None:
    parser = argparse.ArgumentParser(
        prog="python -m benchmarks.false_alarms",
        description=__doc__,
        epilog="\n".join(f"{name:<12}{section.__doc__}" for name, section in SECTIONS.items()),
        formatter_class=argparse.RawDescriptionHelpFormatter,
    )
    parser.add_argument("sections", nargs="*", metavar="SECTION", help="default: all")
    parser.add_argument("--scale", type=float, default=1.0, help="multiplies the number of runs")
    options = parser.parse_args()
    names = options.sections or list(SECTIONS)
    report = Report(Path(os.environ.get("CDM_DATA_DIR", "../shared/data")), options.scale)
    if unknown := set(names) - set(SECTIONS):
        parser.error(f"no section {min(unknown)!r}: choose from {', '.join(SECTIONS)}")
    if not 0 < options.scale < math.inf:
        parser.error("--scale must be above 0")
    if (needy := _NEED_DATA & set(names)) and not report.data.is_dir():
        parser.error(
            f"set CDM_DATA_DIR to the folder of the public data sets, for: {', '.join(sorted(needy))}"
        )
    with tempfile.TemporaryDirectory() as empty_cache:
        os.environ["CDM_CACHE_DIR"] = empty_cache
        for name in names:
            started = time.process_time()
            SECTIONS[name](report)
            print(f"\n{name}: {time.process_time() - started:.0f} s of CPU", file=sys.stderr)
    if report.misses:
        chance = "\nWith fewer runs, chance alone misses targets." if options.scale < 1 else ""
        sys.exit("\n".join(f"missed: {target}" for target in report.misses) + chance)


if __name__ == "__main__":
    main()
