"""Formats the lines about the whole model with which `cdm status` begins."""

from collections.abc import Iterator, Sequence

from cdm.model import ClassShare, ModelStatus, VersionStatus
from worker.terminal import utc_time

_MOST_SHARES = 8


def model_lines(model: ModelStatus) -> Iterator[str]:
    """The error rate, each version's spending of the budget, and the class shares. Nothing is escaped."""
    target, budget = model.settings.error_target, model.settings.error_budget
    rate = "no predictions yet" if model.error_rate is None else f"recent error rate {model.error_rate:.1%}"
    yield f"Model: {rate}" + (f", target {target:.1%}, budget {budget:,.0f} errors" if budget else "")
    for version in model.versions:
        if budget or version.version:
            yield f"  {version_text(version, is_alone=len(model.versions) == 1)}"
    for title, shares in (("Class shares", model.shares), ("Predicted shares", model.predicted_shares)):
        if shares:
            yield f"  {title}: {_shares_text(shares)}"


def version_text(version: VersionStatus, *, is_alone: bool) -> str:
    """A version's error rate, how much of its budget it has spent, and how fast."""
    name = f"Version {version.version}" if version.version else "Budget" if is_alone else "No version"
    parts = [] if name == "Budget" else [f"error rate {version.error_rate:.1%}"]
    if version.spent_share is not None:
        since = (
            f" since {utc_time(version.since_timestamp)}" if version.spent and version.since_timestamp else ""
        )
        parts.append(f"{version.spent_share:.0%} of the budget spent{since}")
        if (version.excess_per_thousand or 0) <= 0:
            parts.append("within the target")
        elif version.excess_per_day is None:
            parts.append(f"spending {version.excess_per_thousand:,.1f} errors in 1,000 predictions")
        else:
            parts.append(f"spending {version.excess_per_day:,.1f} errors a day")
    return f"{name}: {', '.join(parts)}"


def _shares_text(shares: Sequence[ClassShare]) -> str:
    texts = [
        f"{share.label} {share.share:.1%}"
        + ("" if share.reference_share is None else f" (reference {share.reference_share:.1%})")
        for share in shares[:_MOST_SHARES]
    ]
    return ", ".join(texts) + (f" and {len(shares) - len(texts):,} more" if len(shares) > len(texts) else "")
