"""Repeats measurements in turn, and prints them as the manual's tables."""

import statistics
from collections.abc import Callable

FEATURES = 33


def medians(measures: dict[str, Callable[[], float]], rounds: int) -> dict[str, float]:
    """The median result of each measure. They take turns, so that a busy spell affects all alike."""
    return summarised([{name: measure() for name, measure in measures.items()} for _ in range(rounds)])


def summarised(taken: list[dict[str, float]]) -> dict[str, float]:
    return {name: statistics.median(one[name] for one in taken) for name in taken[0]}


def table(heads: list[str], *rows: list[str]) -> None:
    rule = "|---|" + "".join("--:|" if head else "---|" for head in heads[1:])
    lines = [f"| {' | '.join(cells)} |" for cells in (heads, *rows)]
    print("", lines[0], rule, *lines[1:], "", sep="\n", flush=True)


def cost_cells(seconds: float) -> list[str]:
    """The time a sample, and the samples a second."""
    return [f"{rounded(1e6 * seconds)} µs", rounded(1 / seconds)]


def rounded(value: float) -> str:
    """The value as text, to two significant digits."""
    value = float(f"{value:.2g}")
    return f"{value:,.0f}" if value >= 10 else f"{value:#.2g}"


def verdict(what: str, value: float, *, at_least: float | None = None, at_most: float | None = None) -> None:
    met = (at_least is None or value >= at_least) and (at_most is None or value <= at_most)
    target = f"at least {at_least:g}" if at_least is not None else f"at most {at_most:g}"
    print(f"  {what:62}{value:10,.2f}   {'met' if met else 'MISSED'}: {target}", flush=True)
