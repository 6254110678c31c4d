"""The `cdm` commands of the README and the guides, run by a shell in the order that a user meets them.

Only the broker, topics and groups are swapped for the test's own. Helm's commands are left to
`make cluster-check`, and a command that names a URL is not run.
"""

import json
import os
import re
import shutil
import sys
from pathlib import Path

import numpy as np
import pandas as pd

from tests.integration.waiting import wait_for
from tests.manual import PAGES, ROOT, name_of, shell_lines

# In order, each with something that its commands must print.
GUIDES = {
    "README.md": "saved model v1",
    "docs/tune.md": "a window is needed",
    "docs/simulate.md": "a timer that retrains as often",
    "docs/backtests.md": "'delay' rose from",
    "docs/connect.md": "'delay' rose from",
    "docs/ingest.md": "assigned",
    "docs/retraining.md": "saved model v1",
    "docs/operations.md": "assigned",
}
SERVICES = ("cdm worker", "cdm ingest")


def runnable(page):
    return [line for line in shell_lines(page) if line.startswith("cdm ") and "://" not in line]


def history():
    """A year of hours. The delays follow the time of day, and those of `late` rise for the last quarter.

    The model is right nine times in ten until then, and afterwards never predicts `late`.
    """
    rng, times = np.random.default_rng(0), pd.date_range("2025-01-01", periods=8760, freq="h")
    labels = rng.choice(["late", "on time"], len(times))
    delay = rng.normal(size=len(times)) + np.sin(2 * np.pi * times.hour.to_numpy() / 24)
    delay[(times.quarter == 4) & (labels == "late")] += 5
    features = {"delay": delay.round(2), "gate": rng.choice(["A", "B"], len(times))}
    predictions = np.where((times.quarter == 4) | (rng.random(len(times)) < 0.2), "on time", labels)
    return pd.DataFrame({"timestamp": times, "label": labels, "prediction": predictions, **features})


def payments(table):
    """The same as a team's flat records."""
    table = table.rename(columns={"timestamp": "ts", "label": "y"}).assign(id=table.index)
    table["ts"] = table["ts"].dt.strftime("%FT%T")
    return [json.dumps(record) for record in table.to_dict("records")]


def test_no_guide_with_commands_is_left_out():
    guides = [page for page in PAGES if page.parent in (ROOT, ROOT / "docs")]
    assert {name_of(page) for page in guides if runnable(page)} == set(GUIDES)


def test_the_guides_lead_from_a_history_to_a_retrained_model(kafka, cdm, tmp_path):
    settings, table = kafka.settings(), history()
    team_topic, worker = f"{settings.group_id}-payments", None
    kafka.create_topic(team_topic)
    kafka.send(team_topic, payments(table))
    env = {"PATH": f"{Path(sys.executable).parent}{os.pathsep}{os.environ['PATH']}"}
    env["CDM_PREDICTION_FIELD"] = "prediction"

    def is_copied():
        return kafka.committed(f"{settings.group_id}.ingest", team_topic) == {0: len(table)}

    for guide, expected in GUIDES.items():
        cdm.folder = tmp_path / Path(guide).stem
        cdm.folder.mkdir()
        (cdm.folder / "examples").symlink_to(ROOT / "examples")
        table.to_csv(cdm.folder / "history.csv", index=False)
        if guide == "docs/retraining.md":  # a job needs the workers' settings, which the README tuned
            shutil.copy(tmp_path / "README" / ".env", cdm.folder)
        own = {"payments": team_topic, "labeled-samples": settings.samples_topic}
        own["retraining"] = f"{settings.group_id}-{cdm.folder.name}"
        first = len(cdm.processes)
        for line in runnable(ROOT / guide):
            line = re.sub("|".join(own), lambda name, own=own: own[name[0]], line).removesuffix("&")
            line += " --no-follow" * line.startswith("cdm alerts")
            process = cdm.spawn("bash", "-c", f"exec {line}", settings=settings, env=env)
            if not line.startswith(SERVICES):
                assert process.wait() == 0, str(process)
            elif line.startswith("cdm ingest"):
                wait_for(is_copied, "the copies")
            else:
                process.wait_for_output("assigned")
                worker = worker or process
            if worker:  # a person types more slowly than it works
                kafka.wait_until_processed(settings, worker)
        printed = "".join(process.stdout + process.stderr for process in cdm.processes[first:])
        assert expected in printed, guide
        assert not re.search("Traceback|misconfigured", printed), guide
    assert not kafka.read(settings.dead_letter_topic)
