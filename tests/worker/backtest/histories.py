"""Made-up histories, and `cdm backtest` run inside the test's own process."""

import json
import os
from contextlib import nullcontext
from pathlib import Path

import numpy as np
import pandas as pd
from typer.testing import CliRunner

from worker.backtest.from_file import backtest_file
from worker.backtest.plan import Plan
from worker.cli import build_app
from worker.settings import Settings

CHANGE = 2400


def history(rows=4000, classes=("cat", "dog"), width=3, seed=4):
    """From row `CHANGE` on, x1 of the last class is 3σ higher."""
    rng = np.random.default_rng(seed)
    frame = pd.DataFrame(rng.normal(size=(rows, width)).round(4), columns=[f"x{j}" for j in range(width)])
    frame["label"] = rng.choice(classes, rows)
    frame.loc[(frame.index >= CHANGE) & (frame.label == classes[-1]), "x1"] += 3
    return frame.round(4)


def features(frame):
    return frame.filter(regex=r"^x\d+$")


def essentials(alerts):
    return [(a["offset"], a["label"], a["epoch"], a["samples"], a["statistic"]) for a in alerts]


class Run:
    """Raises what the command raises. Its working folder must hold no .env."""

    def __init__(self, *arguments, env=None, stdin=None):
        clean = {name: None for name in os.environ if name.startswith("CDM_") and name != "CDM_CACHE_DIR"}
        words = ["backtest", *map(str, arguments)]
        result = CliRunner().invoke(build_app(), words, stdin, clean | (env or {}), catch_exceptions=False)
        assert result.exit_code == 0, result.output
        self.stdout, self.records = result.stdout, result.stdout_bytes.splitlines()
        self.text = " ".join(result.output.split())

    @property
    def alerts(self):
        return [json.loads(record) for record in self.records]


def summary_of(*arguments, **options):
    """What `--summary` writes for the first ARL0."""
    Run(*arguments, "--summary", "summary.json", **options)
    return json.loads(Path("summary.json").read_bytes().splitlines()[0])


def result_of(path, arl0=1e5, reference=(), **settings):
    """What a report is drawn from."""
    plan = Plan(settings=Settings(**settings), files=(path,), arl0s=(arl0,), reference=reference, curves=True)
    return backtest_file(plan, lambda _: nullcontext(lambda _: None))
