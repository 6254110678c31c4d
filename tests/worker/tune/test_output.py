"""The output works as it is, whatever the columns are called."""

import subprocess
from pathlib import Path

import pytest

from tests.worker.tune.runs import Tune, calm
from worker.environment import variables
from worker.errors import UserError
from worker.settings import Settings
from worker.tune.output import as_env
from worker.tune.patterns import places_in_list


def test_a_backtest_needs_nothing_but_the_output(saved):
    frame = calm(days=20).rename(columns={"label": "kind of pet", "time": "seen at"})
    awkward = ["it's $(touch run)", 'n, "of" #rows', "a\\b\x1b[2J", "número"]
    frame = frame.assign(**dict.fromkeys([*awkward, "price, net", "a", "b"], 3 * frame.index), price=frame.x0)
    flags = ["--label", "kind of pet", "--time-field", "seen at", "--ignore", "price, net", "--ignore", "a,b"]
    run = Tune(saved(frame), "--alert-every", "1y", *flags)
    assert "\x1b" not in run.words + run.stdout
    assert [line.partition("=")[0] for line in run.stdout.splitlines()] == [
        f"CDM_{name}" for name in ("DETECTOR", "ARL0", "SHARE_CHANGE", "TIME_FIELD", "LABEL_FIELD", "IGNORE")
    ]
    assert "CDM_IGNORE='price? net,a,b," in run.stdout
    summary = run.backtest("history.csv")
    assert (summary["alerts"], summary["warnings"]) == (0, [])


@pytest.mark.parametrize(
    "text", ["plain.*", "a b", "$(touch run)", "`touch run`", "it's", 'a\\"b', "#é", "~"]
)
def test_our_reader_and_a_shell_both_get_the_text(text):
    Path(".env").write_text(as_env({"time_field": text}), encoding="utf-8")
    assert variables()["time_field"] == text
    shell = subprocess.run(["sh", "-c", '. ./.env; printf %s "$CDM_TIME_FIELD"'], capture_output=True)
    assert shell.stdout.decode() == text
    assert not Path("run").exists()


@pytest.mark.parametrize("text", ["'$(touch run)'", "a\nCDM_SEED=1"])
def test_text_that_no_quoting_makes_safe_is_refused(text):
    with pytest.raises(UserError, match="--json"):
        as_env({"time_field": text})


def test_no_secret_is_printed(saved):
    env = {"CDM_SCHEMA_REGISTRY_URL": "http://me:hunter2@127.0.0.1:1", "CDM_KAFKA_SASL_PASSWORD": "hunter2"}
    run = Tune(saved(calm(days=12)), "--alert-every", "1d", env=env)
    assert "CDM_SCHEMA_REGISTRY_URL=http://127.0.0.1:1\n" in run.stdout
    assert "hunter2" not in run.stdout + run.words


def test_a_listed_feature_goes_by_its_place_before_any_was_left_out():
    assert places_in_list(Settings(ignore=("0", "features[2]")), 3) == ("1", "3", "4")
