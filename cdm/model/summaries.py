"""The sentence of each alert that the model monitor raises, for someone who is paged at night."""

from cdm.wording import percent, quoted, spoken_time


def budget_spent(
    *, version: str | None, excess: float, target: float, since: str, label: str, label_share: float
) -> str:
    model = "The model" if version is None else f"Model {quoted(version)}"
    errors = f"{int(excess):,} more error{'' if int(excess) == 1 else 's'}"
    return (
        f"{model} has made {errors} than its {percent(target)} target allows {since}; "
        f"{label_share:.0%} of its errors are in class {quoted(label)}."
    )


def share_changed(
    label: str, before: float, after: float, since: str, *, is_new: bool, of_predictions: bool
) -> str:
    whole = "the model's predictions" if of_predictions else "the labels"
    if is_new:
        return f"A new class, {quoted(label)}, has been among {whole} {since}."
    if not after:
        return f"Class {quoted(label)} made up {percent(before)} of {whole}, and has not appeared {since}."
    change = "risen" if after > before else "fallen"
    return (
        f"Class {quoted(label)} has {change} from {percent(before)} to {percent(after)} of {whole} {since}."
    )


def since_when(time: int | None, samples: int) -> str:
    return f"in the last {samples:,} samples" if time is None else f"since {spoken_time(time)}"
