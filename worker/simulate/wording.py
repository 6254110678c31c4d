"""A comparison in words and records, the same for the terminal and the report."""

from collections.abc import Iterator

from cdm.wording import percent
from worker.simulate.comparison import Comparison, PolicyName
from worker.simulate.policies import TARGET_SHARE


def policy_title(comparison: Comparison, policy: PolicyName) -> str:
    return {
        "never": "never",
        "timer": "on a timer, as often",
        "every": f"every {comparison.question.every}",
        "alerts": "on budget alerts" if comparison.budget else "on drift alerts",
    }[policy]


def setting_up(comparison: Comparison) -> str:
    question, timeline = comparison.question, comparison.timeline
    model = f"The model is {question.model}" if question.model else "The model is ten extra trees"
    delay = f" Labels arrive after {question.label_delay}." if question.label_delay else ""
    return (
        f"{model}, fitted on the latest {timeline.training:,} labelled rows of {comparison.source}. "
        f"The error is measured on the {timeline.tested:,} rows that follow the first model's.{delay}"
    )


def verdicts(comparison: Comparison) -> Iterator[str]:
    """A sentence for each policy that the alerts are compared with."""
    ours = comparison.scores["alerts"]
    if not ours.retrained_at:
        yield "No alert came, so the alerts, the timer and never retraining tie."
    rivals: dict[PolicyName, str] = {
        "timer": "a timer that retrains as often",
        "every": f"retraining every {comparison.question.every}",
        "never": "never retraining",
    }
    for policy, name in rivals.items():
        if policy in comparison.scores and (ours.retrained_at or policy == "every"):
            gain, theirs = comparison.gain_over(policy), len(comparison.scores[policy].retrained_at)
            result = f"tie with {name}" if not gain else f"beat {name}" if gain > 0 else f"lose to {name}"
            margin = (
                f" by {100 * abs(gain):.{1 if abs(gain) >= 0.001 else 3}f} points of error" if gain else ""
            )
            counts = (
                f", with {len(ours.retrained_at):,} retrains against {theirs:,}" if policy == "every" else ""
            )
            yield f"Alerts {result}{margin}{counts}."


def budget_advice(comparison: Comparison) -> list[str]:
    """How to get the budget that was found, or how to have one found."""
    if comparison.budget is None:
        return ["An error budget is usually the better trigger. Give --alert-every to find and compare one."]
    if not comparison.is_budget_chosen:
        return []
    target, budget = comparison.budget
    return [
        f"The target, {percent(target)}, is {TARGET_SHARE:.0%} of a freshly retrained model's error. The "
        f"budget is about the smallest that retrains at most once in {comparison.question.alert_every} "
        "on this history.",
        "To use them on a topic that has your predictions, set CDM_PREDICTION_FIELD and:",
        f"CDM_ERROR_TARGET={target:g}",
        f"CDM_ERROR_BUDGET={budget:.0f}",
    ]


def table_lines(comparison: Comparison) -> list[str]:
    rows = [("Retrain", "Retrains", "Error")] + [
        (policy_title(comparison, policy), f"{len(score.retrained_at):,}", f"{score.error:.2%}")
        for policy, score in comparison.scores.items()
    ]
    width = max(len(title) for title, _, _ in rows)
    return [f"{title:<{width}}  {retrains:>8}  {error:>7}" for title, retrains, error in rows]


def records(comparison: Comparison) -> Iterator[dict[str, object]]:
    """One record for each policy, for `--json`."""
    for policy, score in comparison.scores.items():
        record: dict[str, object] = {
            "policy": policy,
            "retrains": len(score.retrained_at),
            "error": round(score.error, 6),
        }
        if policy == "alerts":
            record["kind"] = "budget" if comparison.budget else "drift"
            record |= zip(("error_target", "error_budget"), comparison.budget or (), strict=False)
        yield record
