"""The whole model as an operator sees it."""

from collections.abc import Mapping
from dataclasses import dataclass

from cdm.model_settings import ModelSettings

WARNING_KINDS = ("no_predictions", "no_labels", "no_times", "too_many_versions", "too_many_classes")


@dataclass(frozen=True, slots=True, kw_only=True)
class VersionStatus:
    """One version of the model, and how much of its error budget it has spent."""

    version: str | None
    """None stands for the samples that name no version."""
    predictions: int
    errors: int
    """Both count the version's samples that had a label and a prediction."""
    error_rate: float
    """Over the last 1,000 to 2,000 predictions, or over 10 to 20 times the budget if that is more."""
    spent: float | None
    """The errors beyond the target since the sum was last 0. None without a budget, like the next three."""
    spent_share: float | None
    """`spent` as a share of the budget. An alert comes at 1."""
    excess_per_thousand: float | None
    """How fast the budget is being spent: recent errors beyond the target in 1,000 predictions."""
    excess_per_day: float | None
    """The same for a day of event time. Both are negative while the model is better than its target."""
    since_timestamp: int | None
    """The event time at which the present spending began."""
    last_seen: int | None
    """The event time of the version's last prediction."""


@dataclass(frozen=True, slots=True)
class ClassShare:
    label: str
    samples: int
    """All that the class has had."""
    share: float
    """Its share of the recent samples: about the last window, or the last 5,000 samples if that is more."""
    reference_share: float | None
    """The share that it is compared with. None while a reference is being learned."""


@dataclass(frozen=True, slots=True, kw_only=True)
class ModelStatus:
    settings: ModelSettings
    samples: int
    unlabelled: int
    last_seen: int | None
    """The event time of the last sample that had one."""
    versions: tuple[VersionStatus, ...]
    """The versions that are tracked, the one that predicted last first. Empty without predictions."""
    error_rate: float | None
    """The recent error rate of all versions together."""
    overall_error_rate: float | None
    """The error rate since the first sample."""
    shares: tuple[ClassShare, ...]
    predicted_shares: tuple[ClassShare, ...]
    """Both have the commonest class first."""
    warnings: Mapping[str, str]
    """What keeps the monitor from watching as asked, with the remedy. The keys are among WARNING_KINDS."""
