"""Repeats measurements in turn, and prints them."""

import statistics
from collections.abc import Callable

FEATURES = 33


def medians(measures: dict[str, Callable[[], float]], rounds: int) -> dict[str, float]:
    """Seconds a sample for each. They take turns, so that a busy spell of the machine hits all alike."""
    return summarised([{name: measure() for name, measure in measures.items()} for _ in range(rounds)])


def summarised(taken: list[dict[str, float]]) -> dict[str, float]:
    """Prints each one's median and range over the rounds, and returns the medians."""
    costs = {}
    for name in taken[0]:
        values = [1e6 * one[name] for one in taken]
        costs[name] = statistics.median(values) / 1e6
        spread = f"({min(values):.3f} to {max(values):.3f})"
        print(
            f"  {name:42}{1e6 * costs[name]:10.3f} µs {spread:26}{1 / costs[name]:12,.0f} samples/s",
            flush=True,
        )
    return costs


def verdict(what: str, value: float, *, at_least: float | None = None, at_most: float | None = None) -> None:
    met = (at_least is None or value >= at_least) and (at_most is None or value <= at_most)
    target = f"at least {at_least:g}" if at_least is not None else f"at most {at_most:g}"
    print(f"  {what:62}{value:10,.2f}   {'met' if met else 'MISSED'}: {target}", flush=True)
