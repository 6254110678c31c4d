"""Chooses an error target and an error budget. `cdm tune` and `cdm simulate` share these rules."""

import math
from collections.abc import Callable

from cdm.model.error_budget import BudgetState, ErrorBudget
from cdm.model_settings import ModelSettings
from cdm.samples import NO_PREDICTION, Outcomes

# A model that stays as good as it is should spend its budget by chance once in so many histories.
_HISTORIES = 1000
# The target lies this far above the usual error rate, so that the usual errors leave the budget alone.
_HEADROOM = 0.1
_SMALLEST_BUDGET = 5
_GROWTH = 1.1


def choose_budget(outcomes: Outcomes, most_alerts: float, target: float | None = None) -> tuple[float, float]:
    """A target just above the history's error rate, unless one is given, and a budget for that target.

    The budget is the smallest that chance alone would not spend, and that the history spends at most
    `most_alerts` times. Raises ValueError if no sample has both a label and a prediction.
    """
    errors = outcomes.errors()
    if errors is None or not len(scored := errors[errors != NO_PREDICTION]):
        raise ValueError("an error budget needs samples that have both a label and a prediction")
    # One more error than was seen keeps a model that has made none from a target of 0.
    rate = (int(scored.sum()) + 1) / (len(scored) + 2)
    if target is None:
        target = min(rounded_up(rate + _HEADROOM * min(rate, 1 - rate)), 0.999)
    least = chance_budget(rate, target, len(scored))
    return target, smallest_budget(lambda budget: count_alerts(outcomes, target, budget), most_alerts, least)


def chance_budget(rate: float, target: float, predictions: int) -> float:
    """A budget that independent errors at `rate` spend once in a thousand histories of so many predictions.

    It uses Lundberg's bound: W passes a budget B in one excursion less often than exp(−θB). A model that
    misses its target spends any budget, and gets the smallest.
    """
    if target <= rate:
        return _SMALLEST_BUDGET
    low, high = 0.0, 100.0  # θ solves E exp(θ(wrong − target)) = 1
    for _ in range(60):
        theta = (low + high) / 2
        is_below = math.log1p(rate * math.expm1(theta)) < theta * target
        low, high = (theta, high) if is_below else (low, theta)
    excursions = max(predictions * (target - rate), 1)
    return max(math.log(_HISTORIES * excursions) / high, _SMALLEST_BUDGET)


def smallest_budget(
    alerts: Callable[[float], int], most_alerts: float, least: float = _SMALLEST_BUDGET
) -> float:
    """A round budget of at least `least`, within a tenth of the smallest that gives at most `most_alerts`."""
    low = high = math.ceil(rounded_up(least))
    while alerts(high) > most_alerts:
        low, high = high, math.ceil(rounded_up(2 * high))
    while high > _GROWTH * low and (middle := math.ceil(rounded_up(math.sqrt(low * high)))) < high:
        low, high = (middle, high) if alerts(middle) > most_alerts else (low, middle)
    return high


def count_alerts(outcomes: Outcomes, target: float, budget: float) -> int:
    settings = ModelSettings(error_target=target, error_budget=budget)
    return len(ErrorBudget(settings, BudgetState()).update(outcomes))


def rounded_up(value: float) -> float:
    """The next number with two significant digits.

    >>> rounded_up(0.1234), rounded_up(301), rounded_up(0.07)
    (0.13, 310.0, 0.07)
    """
    unit = 10.0 ** (math.floor(math.log10(value)) - 1) if value else 1
    return float(f"{math.ceil(round(value / unit, 9)) * unit:.2g}")
