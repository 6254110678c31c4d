"""Chooses the model monitor's settings: the error target, the error budget and `share_change`."""

import dataclasses
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from cdm.method import MIN_ARL0, Method, Window
from cdm.model import ModelMonitor
from cdm.model.choice import choose_budget
from cdm.model_settings import ModelSettings
from worker.tune.allowance import Allowance
from worker.tune.given import GivenSettings
from worker.tune.loading import LoadedHistory
from worker.tune.replay import ReplayedAlert

SHARE_CHANGES = (2, 3, 5, 10)


class ModelChoice(NamedTuple):
    settings: ModelSettings
    alerts: list[ReplayedAlert]
    refused_shares: int = 0
    """If `share_change` is left off for raising too many alerts: how many it raised at the largest factor."""


@dataclass
class ModelSearch:
    """Gives each kind of alert an equal part of the allowed alerts. Drifts get any part that is unused."""

    history: LoadedHistory
    allowance: Allowance
    given: GivenSettings
    errors_only: bool

    def __post_init__(self) -> None:
        self._has_budget = self.history.samples.has_predictions
        self._has_shares = self.given.share_change is not None or not self.errors_only
        self.kinds = 1 + self._has_budget + self._has_shares
        self.arl0 = self.allowance.arl0(self.kinds)
        self._most_alerts = self.allowance.with_margin() / self.kinds
        self._budget = self._choose_budget()
        self._choices: dict[Window, ModelChoice] = {}

    def under(self, window: Window) -> ModelChoice:
        """The settings and alerts with this window, over which the class shares are counted too."""
        if window not in self._choices:
            shares = self._choose_shares(ModelSettings(window=window, arl0=self.arl0))
            settings = dataclasses.replace(
                self._budget.settings,
                window=window,
                arl0=self.arl0,
                share_change=shares.settings.share_change,
            )
            self._choices[window] = shares._replace(
                settings=settings, alerts=self._budget.alerts + shares.alerts
            )
        return self._choices[window]

    def _choose_budget(self) -> ModelChoice:
        if not self._has_budget:
            return ModelChoice(ModelSettings(), [])
        target, budget = choose_budget(
            self.history.outcomes, round(self._most_alerts), self.given.error_target
        )
        budget = self.given.error_budget or round(budget / self.history.outcome_share)
        return self._replayed(ModelSettings(error_target=target, error_budget=budget))

    def _choose_shares(self, off: ModelSettings) -> ModelChoice:
        if not self._has_shares:
            return ModelChoice(off, [])
        if self.given.share_change is not None:
            return self._replayed(dataclasses.replace(off, share_change=self.given.share_change))
        tried = []
        for factor in SHARE_CHANGES:
            tried.append(self._replayed(dataclasses.replace(off, share_change=factor)))
            # One real change in the history is no reason to overlook the next one.
            if len(tried[-1].alerts) <= max(self._most_alerts, 1):
                return tried[-1]
        # No factor silences a class that appears or stops. A few of those are worth their alerts.
        fewest = min(tried, key=lambda choice: len(choice.alerts))
        if len(fewest.alerts) <= max(self.allowance.alerts / 2, 2):
            return fewest
        return ModelChoice(off, [], len(tried[-1].alerts))

    def _replayed(self, settings: ModelSettings) -> ModelChoice:
        history, share = self.history, self.history.outcome_share
        # In a thinned history, every setting that counts samples shrinks in proportion.
        count = Method(window=settings.window).window_samples
        scaled = dataclasses.replace(
            settings,
            error_budget=settings.error_budget and max(settings.error_budget * share, 1),
            window=max(round(count * share), 1) if count else settings.window,
            arl0=max(settings.arl0 * share, MIN_ARL0),
        )
        alerts = ModelMonitor(scaled).update(history.outcomes)
        return ModelChoice(settings, [ReplayedAlert(self._place(alert.index), alert) for alert in alerts])

    def _place(self, index: int) -> float:
        history = self.history
        if self.allowance.is_timed:
            return (
                float(np.median(history.outcomes.all_times()[: index + 1][-5:])) / 1000
            )  # one time may be wild
        return float(history.outcomes.positions[index]) * history.total / (history.total + history.skipped)
