"""Made-up streams with cycles, and `cdm tune` run inside the test's own process."""

import json
import os
from pathlib import Path

import numpy as np
import pandas as pd
from typer.testing import CliRunner

from tests.worker.backtest.histories import Run, summary_of
from worker.cli import build_app


def calm(days=60, a_day=200, seed=0):
    rng = np.random.default_rng(seed)
    rows = days * a_day
    frame = pd.DataFrame(rng.normal(size=(rows, 3)).round(4), columns=["x0", "x1", "x2"])
    frame["label"] = rng.choice(["cat", "dog"], rows)
    frame["time"] = pd.Timestamp("2026-01-05") + pd.to_timedelta(np.arange(rows) * (86_400 // a_day), "s")
    return frame


def cyclic(days=84, a_day=400, seed=0):
    """x0 follows the time of day, and x1 is higher at weekends."""
    frame = calm(days, a_day, seed)
    frame["x0"] += 2 * np.sin(2 * np.pi * frame.time.dt.hour / 24)
    frame["x1"] += 2 * (frame.time.dt.day_of_week >= 5)
    return frame.round({"x0": 4, "x1": 4})


def predicted(frame, error_rate, seed=0):
    """Adds the column `guess`, which names the other class at the given rate."""
    is_wrong = np.random.default_rng([seed, 5]).random(len(frame)) < error_rate
    return frame.assign(guess=frame.label.mask(is_wrong, frame.label.map({"cat": "dog", "dog": "cat"})))


class Tune:
    """One run of `cdm tune`. It raises what the command raises."""

    def __init__(self, *arguments, env=None):
        clean = {name: None for name in os.environ if name.startswith("CDM_") and name != "CDM_CACHE_DIR"}
        words = ["tune", *map(str, arguments)]
        result = CliRunner().invoke(build_app(), words, None, clean | (env or {}), catch_exceptions=False)
        assert result.exit_code == 0, result.output
        self.stdout, self.words = result.stdout, result.stderr
        if "--json" in words:
            self.record = json.loads(result.stdout)
            self.settings = self.record["settings"]
            self.warnings = {warning["kind"] for warning in self.record["warnings"]}
            self.suggested = [each["settings"] for each in self.record["suggestions"] if each["settings"]]

    def alerts(self, *arguments):
        """The alerts of `cdm backtest` under the output of --json."""
        return Run(*arguments, "--json", env=self.settings).alerts

    def found(self, change, size):
        (entry,) = [e for e in self.record["injected"] if (e["change"], e["size"]) == (change, size)]
        return entry

    def backtest(self, *arguments):
        """The summary of `cdm backtest` under the output, and no other setting."""
        if hasattr(self, "settings"):
            return summary_of(*arguments, env=self.settings)
        Path(".env").write_text(self.stdout, encoding="utf-8")
        try:
            return summary_of(*arguments)
        finally:
            Path(".env").unlink()
