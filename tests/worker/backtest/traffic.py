"""A made-up model's traffic, and the flags that watch it."""

import numpy as np
import pandas as pd

ROWS, CHANGE = 24_000, 12_000
COLUMNS = "--prediction-field", "guess", "--version-field", "model"
BUDGET = "--error-target", 0.12, "--error-budget", 60
SHARES = "--share-change", 2, "--window", "2d", "--min-shift", 0.3


def traffic(before=None, after=None, errors=(0.1, 0.1), canary=1.0):
    """A row a minute. From row CHANGE on the class shares are `after`, and v2 takes `canary` of the rows."""
    rng, before = np.random.default_rng(0), before or {"ok": 0.7, "slow": 0.3}
    frame = pd.DataFrame(rng.normal(size=(ROWS, 2)).round(3), columns=["x0", "x1"])
    parts = [
        rng.choice(list(shares), CHANGE, p=list(shares.values())) for shares in (before, after or before)
    ]
    frame["label"] = np.concatenate(parts)
    is_new = (frame.index >= CHANGE) & (rng.random(ROWS) < canary)
    wrong = rng.random(ROWS) < np.where(is_new, errors[1], errors[0])
    return frame.assign(
        guess=np.where(wrong, np.where(frame.label == "ok", "slow", "ok"), frame.label),
        model=np.where(is_new, "v2", "v1"),
        time=pd.date_range("2026-05-01", periods=ROWS, freq="min"),
    )


BAD_DEPLOYMENT = traffic(errors=(0.1, 0.31))
