"""Checks each of the paper's claims against the results. "Surely" means by 3 standard errors."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from benchmarks.paper.estimates import mean_over, shown, surely_positive
from benchmarks.paper.experiment import Results
from benchmarks.paper.gaussians import ANGLES, GRID_X, RADII, error_change, on_grid, on_rings
from benchmarks.paper.methods import PAPER_METHODS
from benchmarks.paper.protocol import ARL0, ROSS_ARL0
from benchmarks.paper.ranks import average_ranks
from benchmarks.paper.tables import drifted_counts
from cdm.arrays import Floats

TOLERANCE = 0.1  # the margin for claims that say "keeps", "similar" or "does not depend on"


class Claim(NamedTuple):
    text: str
    held: bool | None  # None if the data has no such case
    evidence: str


def claims(real: Results, gaussian: Results) -> Iterator[Claim]:
    yield keeps_arl0(real)
    yield formula_misses(real, "ECDD", ROSS_ARL0)
    yield formula_misses(real, "Scan-B", ARL0)
    yield gains_most_on_few_classes(real)
    yield ranks_first(real)
    yield beats_ecdd(real)
    yield beats_scan_b_on_one_class(real)
    yield similar_on_all_classes(real)
    yield finds_virtual_drifts(real)
    yield finds_virtual_shifts(gaussian)
    yield depends_on_size(gaussian)
    yield ignores_direction(gaussian)
    yield ecdd_wins_rarely(gaussian)


def keeps_arl0(real: Results) -> Claim:
    times = real.stationary.mean_time("CDM")
    return Claim(
        f"CDM keeps its ARL0 of {ARL0}, within 10% on every concept",
        bool((abs(times[0] / ARL0 - 1) <= TOLERANCE).all()),
        f"{_span(times, 0)}; mean {shown(times.mean(axis=1), 0)}",
    )


def formula_misses(real: Results, baseline: str, target: int) -> Claim:
    times = real.formulas.mean_time(baseline)
    return Claim(
        f"{baseline}'s published threshold misses its target ARL0 of {target}",
        bool((surely_positive(times - target) | surely_positive(target - times)).any()),
        _span(times, 0),
    )


def gains_most_on_few_classes(real: Results) -> Claim:
    counts = range(1, len(real.classes) + 1)
    gains = [_delay(real, "QT-EWMA", count) - _delay(real, "CDM", count) for count in counts]
    return Claim(
        "CDM beats label-blind QT-EWMA, and by most when few classes drift",
        bool(surely_positive(gains[0]) and all(surely_positive(gains[0] - gain) for gain in gains[1:])),
        f"One class: {_versus(real, 'QT-EWMA', 1)}. "
        f"Samples gained for 1 to {counts[-1]} classes: {', '.join(map(shown, gains))}",
    )


def ranks_first(real: Results) -> Claim:
    ranks = dict(zip(PAPER_METHODS, average_ranks(real.drifted, PAPER_METHODS).T, strict=True))
    own = ranks.pop("CDM")
    baseline = min(ranks, key=lambda name: ranks[name][0])
    return Claim(
        "CDM has the best average rank of the four",
        bool(surely_positive(ranks[baseline] - own)),
        f"{shown(own, 2)} against {baseline}'s {shown(ranks[baseline], 2)}",
    )


def beats_ecdd(real: Results) -> Claim:
    gain = real.drifted.mean_time("ECDD") - real.drifted.mean_time("CDM")
    subsets = dict.fromkeys(real.drifted_classes)
    masks = [np.array([classes == subset for classes in real.drifted_classes]) for subset in subsets]
    gains = np.stack([mean_over(gain, mask) for mask in masks], axis=1)
    wins = surely_positive(gains)
    return Claim(
        "CDM beats ECDD on every subset of classes",
        bool(wins.all()),
        f"{wins.sum()} of {len(wins)} subsets; samples gained: {_span(gains)}",
    )


def beats_scan_b_on_one_class(real: Results) -> Claim:
    gain = _delay(real, "Scan-B", 1) - _delay(real, "CDM", 1)
    return Claim(
        "CDM beats Scan-B when one class drifts", bool(surely_positive(gain)), _versus(real, "Scan-B", 1)
    )


def similar_on_all_classes(real: Results) -> Claim:
    count = len(real.classes)
    baseline = min(("Scan-B", "QT-EWMA"), key=lambda name: _delay(real, name, count)[0])
    return Claim(
        "When all classes drift, CDM is at most 10% slower than the best label-blind method",
        bool(_delay(real, "CDM", count)[0] <= (1 + TOLERANCE) * _delay(real, baseline, count)[0]),
        _versus(real, baseline, count),
    )


def finds_virtual_drifts(real: Results) -> Claim:
    text = "CDM finds the drifts that do not raise the error rate, and ECDD misses them"
    virtual = real.drifted.error_change()[0] <= 0
    if not virtual.any():
        return Claim(text, None, "every change raises the error rate")
    cdm, ecdd = (mean_over(real.drifted.mean_time(method), virtual) for method in ("CDM", "ECDD"))
    return _only_cdm_sees(text, cdm, ecdd, f"{virtual.sum()} of {virtual.size} changes")


def finds_virtual_shifts(gaussian: Results) -> Claim:
    along_boundary = np.isin(ANGLES, (90, 270))
    cdm, ecdd = (_rings(gaussian, m)[:, RADII == 1, along_boundary].mean(axis=1) for m in ("CDM", "ECDD"))
    return _only_cdm_sees("The same on two Gaussians", cdm, ecdd, "A shift of 1 along the boundary")


def _only_cdm_sees(text: str, cdm: Floats, ecdd: Floats, cases: str) -> Claim:
    """A detector that misses a change still raises a false alarm, so its delay is about the ARL0."""
    blind = (1 - TOLERANCE) * ARL0
    held = bool(surely_positive(blind - cdm) and not surely_positive(blind - ecdd))
    return Claim(text, held, f"{cases}: {shown(cdm)} samples against {shown(ecdd, 0)}")


def depends_on_size(gaussian: Results) -> Claim:
    means = _rings(gaussian, "CDM").mean(axis=2)
    return Claim(
        "CDM's delay falls with the size of the shift",
        bool(surely_positive(-np.diff(means, axis=1)).all()),
        ", ".join(f"{shown(mean)} at {radius:g}" for radius, mean in zip(RADII, means.T, strict=True)),
    )


def ignores_direction(gaussian: Results) -> Claim:
    rings = _rings(gaussian, "CDM")
    departures = (rings / rings.mean(axis=2, keepdims=True) - 1).reshape(len(rings), -1)
    return Claim(
        "CDM's delay does not depend on the direction, within 10%",
        bool((abs(departures[0]) <= TOLERANCE).all()),
        f"{len(ANGLES)} directions against their mean at each size, in %: {_span(100 * departures)}",
    )


def ecdd_wins_rarely(gaussian: Results) -> Claim:
    lead = on_grid((gaussian.drifted.mean_time("CDM") - gaussian.drifted.mean_time("ECDD"))[:, 0])
    wins = surely_positive(lead)
    return Claim(
        "On two Gaussians, ECDD is faster only where the error rises, on under a quarter of the shifts",
        bool(wins.mean() < 0.25 and not wins[:, error_change(GRID_X) <= 0].any()),
        f"{wins.sum()} of {wins.size} shifts; its largest lead is "
        f"{shown(lead.reshape(len(lead), -1)[:, lead[0].argmax()])} samples",
    )


def _delay(real: Results, method: str, classes: int) -> Floats:
    return mean_over(real.drifted.mean_time(method), drifted_counts(real) == classes)


def _versus(real: Results, baseline: str, classes: int) -> str:
    own, other = (shown(_delay(real, method, classes)) for method in ("CDM", baseline))
    return f"{own} samples against {baseline}'s {other}"


def _rings(gaussian: Results, method: str) -> Floats:
    return on_rings(gaussian.drifted.mean_time(method)[:, 0])


def _span(estimates: Floats, digits: int = 1) -> str:
    low, high = estimates[:, estimates[0].argmin()], estimates[:, estimates[0].argmax()]
    return f"{shown(low, digits)} to {shown(high, digits)}"
