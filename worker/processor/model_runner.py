"""Runs the monitor of the whole model, for the worker and for backtests."""

from collections.abc import Callable

import numpy as np

from cdm.drift import Drift
from cdm.model import ModelMonitor, ModelStatus
from cdm.model.status import WARNING_KINDS
from cdm.samples import Outcomes, SampleBatch
from cdm.times import NO_TIME
from worker.reading import Problem
from worker.settings import Settings
from worker.wire.alerts import Alert, make_alert

NO_OUTCOMES = "no_outcomes"
MODEL_PROBLEMS = (NO_OUTCOMES, *(f"model_{kind}" for kind in WARNING_KINDS))
"""The kinds of `ModelRunner.problems`."""

_SETTING_AT_FAULT = {
    "no_predictions": "prediction_field",
    "no_times": "time_field",
    "too_many_versions": "version_field",
}


class ModelRunner:
    """Feeds outcomes to a `ModelMonitor`, and turns its results into alerts and problems."""

    def __init__(self, settings: Settings, partition: int = 0) -> None:
        self._settings, self._partition = settings, partition
        self.monitor: ModelMonitor | None = None
        """None until the first outcome, so that a partition without outcomes stores nothing for it."""
        self.revision = 0
        """Rises whenever the monitor changes."""
        self.lacks_outcomes = False
        """Set by the live worker, which alone can see that samples flow in other partitions."""

    @property
    def outcomes(self) -> int:
        """How many outcomes the monitor has had."""
        return self.monitor.samples if self.monitor else 0

    def update(self, outcomes: Outcomes) -> list[Alert]:
        """Monitors the next outcomes. The alerts' ids do not depend on how the outcomes were packed."""
        self.monitor = self.monitor or ModelMonitor(self._settings.model)
        self.revision += 1
        self.lacks_outcomes = False
        earlier = self.outcomes
        return [self._alert(drift, outcomes, earlier) for drift in self.monitor.update(outcomes)]

    def forget(self, is_named: Callable[[str], bool], *, only_rare: bool) -> None:
        """Drops classes from the shares. With `only_rare`, those that had too few samples for a reference.

        That count stands in for "never finished learning", which only a class's own partition can tell.
        """
        if self.monitor:
            status = self.monitor.status()
            shares = (*status.shares, *status.predicted_shares)
            kept = {s.label for s in shares if only_rare and s.samples >= self._settings.reference_size}
            self.monitor.forget({share.label for share in shares if is_named(share.label)} - kept)
            self.revision += 1

    def status(self) -> ModelStatus | None:
        return self.monitor.status() if self.monitor else None

    def problems(self) -> list[Problem]:
        """What keeps the model from being watched as the settings ask, each with its remedy."""
        warnings = status.warnings if (status := self.status()) else {}
        found = [
            Problem(f"model_{kind}", _SETTING_AT_FAULT.get(kind, "label_field"), text)
            for kind, text in warnings.items()
        ]
        return [self._no_outcomes(), *found] if self.lacks_outcomes else found

    def _no_outcomes(self) -> Problem:
        settings = self._settings
        return Problem(
            NO_OUTCOMES,
            "error_budget" if settings.error_budget else "share_change",
            "samples arrive but no outcomes do, so no budget or shares alert can be raised. Give "
            "`cdm ingest` or `cdm produce` the workers' CDM_ERROR_TARGET, CDM_ERROR_BUDGET and "
            "CDM_SHARE_CHANGE. If your own producer writes the samples, run "
            f"`cdm ingest --topic {settings.samples_topic}` with those settings: it then adds only outcomes",
        )

    def _alert(self, drift: Drift, outcomes: Outcomes, earlier: int) -> Alert:
        at, positions = drift.index, outcomes.positions
        partitions = outcomes.partitions if isinstance(outcomes, SampleBatch) else None
        of_other_records = np.flatnonzero(positions[:at] != positions[at])
        time = int(outcomes.all_times()[at])
        return make_alert(
            drift,
            arl0=self._settings.arl0,
            topic=self._settings.samples_topic,
            partition=self._partition if partitions is None else int(partitions[at]),
            offset=int(positions[at]),
            row=at - 1 - int(of_other_records.max(initial=-1)),
            timestamp=None if time == NO_TIME else time,
            place=(earlier + at, time),
        )
