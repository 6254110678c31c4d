import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest

from benchmarks.paper.concepts import Concepts
from benchmarks.paper.estimates import RunResults, error
from benchmarks.paper.gaussians import SHIFTS, Gaussians
from benchmarks.paper.methods import Method
from benchmarks.paper.protocol import ARL0, TAU, Plan, Stage
from benchmarks.paper.ranks import post_hoc
from benchmarks.paper.trials import OUTCOME, calibrate, drifted_runs, stationary_runs
from worker.errors import UserError

ROWS = 600


def numbered_concepts(classes=3, concepts=3, rows=ROWS, only=()):
    """Each row holds its own number, its class and its concept."""
    labels = np.tile(np.repeat(np.arange(classes), rows), concepts)
    eras = np.repeat(np.arange(concepts), classes * rows)
    table = np.column_stack([np.arange(len(labels)), labels, eras]).astype(float)
    return Concepts(table, list(map(str, labels)), list(map(str, eras)), only)


def test_a_change_moves_its_classes_after_tau_and_no_row_comes_twice():
    source = numbered_concepts()
    draw = source.draw(1, np.random.default_rng(0))
    training, training_labels = draw.training
    assert np.bincount(training_labels).tolist() == [256] * 3
    assert (training[:, 1:] == np.column_stack([training_labels, np.ones(768)])).all()

    seen = set()
    for change, classes in enumerate(source.drifted_classes):
        rows, labels = draw.drifted(change).part(0, 10_000)
        assert len(np.unique(np.concatenate([training[:, 0], rows[:, 0]]))) == 768 + len(rows)
        assert np.bincount(labels).max() == ROWS - 256
        assert (rows[:, 1] == labels).all()
        moved = np.isin(labels, classes) & (np.arange(len(rows)) >= TAU)
        assert ((rows[:, 2] != 1) == moved).all()
        seen.add((classes, *np.unique(rows[moved, 2])))
    assert len(seen) == 2 * 7


def test_a_gaussian_change_shifts_the_second_class_after_tau():
    draw = Gaussians().draw(0, np.random.default_rng(0))
    (before, labels), (after, _) = draw.stationary.part(0, 400), draw.drifted(3).part(0, 400)
    assert after - before == pytest.approx(np.outer(labels * (np.arange(400) >= TAU), SHIFTS[3]))


@pytest.mark.parametrize(
    ("shape", "cause"),
    [
        ({"classes": 7}, "2 to 6 classes, not 7"),
        ({"concepts": 1}, "2 to 12 concepts, not 1"),
        ({"rows": 300}, "class '0' has 300 rows in concept '0'"),
        ({"only": ["0", "moth"]}, "class 'moth' has 0 rows"),
    ],
)
def test_a_file_that_cannot_carry_the_protocol_is_refused(shape, cause):
    with pytest.raises(UserError, match=cause):
        numbered_concepts(**shape)


def test_streams_that_end_early_do_not_bias_the_mean_time():
    times = np.random.default_rng(0).geometric(1 / 375, size=(1, 4000, 1))
    records = np.zeros(times.shape, OUTCOME)
    records["watched"], records["alarmed"] = np.minimum(times, 300), times <= 300
    outcomes = RunResults(["CDM"], records)
    estimate = outcomes.mean_time("CDM")[:, 0]
    assert error(estimate) == pytest.approx(375 / np.sqrt(records["alarmed"].sum()), rel=0.15)
    assert abs(estimate[0] - 375) < 3 * error(estimate)
    assert outcomes.censored("CDM") == np.mean(times > 300)


def test_post_hoc_tests_give_five_percent_at_the_tabled_critical_values():
    unit = np.sqrt(4 * 5 / (6 * 14))
    assert post_hoc(2.569 * unit, 4, 14)[0] == pytest.approx(0.05, abs=1e-3)
    assert post_hoc(2.394 * unit, 4, 14)[1] == pytest.approx(0.05, abs=1e-3)


def test_calibration_finds_the_level_that_keeps_the_arl0_on_other_streams():
    plan, source = Plan(scale=0.15), Gaussians()
    method, runs = calibrate(source, plan, 0, "Scan-B"), plan.runs(Stage.CALIBRATION)
    times = stationary_runs(source, plan, Stage.ARL0, 0, [method], range(runs))["watched"]
    assert abs(times.mean() - ARL0) < 3 * times.std() * np.sqrt(2 / runs)


def test_runs_do_not_depend_on_how_they_are_shared_out_and_early_alarms_count_for_nothing():
    def trial(runs):
        methods = [Method("Scan-B", 2.0), Method("Scan-B", -9.0)]
        return drifted_runs(numbered_concepts(2, 2), Plan(), Stage.DELAYS, 0, methods, runs)

    whole = trial(range(6))
    assert (whole == np.concatenate([trial(range(2)), trial(range(2, 6))])).all()
    assert whole["alarmed"][:, 0].any()
    assert not whole["watched"][:, 1].any()
    assert not whole["alarmed"][:, 1].any()


def test_the_command_reports_on_any_file_with_a_concept_column(tmp_path):
    rng = np.random.default_rng(0)
    lines = [
        f"{rng.normal(3 * m + 5 * c)},{rng.normal()},{species},{room}"
        for c, room in enumerate(["cold", "$warm^$"])
        for m, species in enumerate(["a|b", "moth", "unwanted"])
        for _ in range(ROWS)
    ]
    (tmp_path / "insects.csv").write_text("\n".join(["x,y,species,room", *lines]))
    options = ["--label", "species", "--concept", "room", "--classes", "a|b", "moth", "--scale", "0.004"]
    command = ["-m", "benchmarks.paper", tmp_path / "insects.csv", *options, "--jobs", "1", "--out", tmp_path]
    done = subprocess.run(
        [sys.executable, *command], cwd=Path(__file__).parents[2], capture_output=True, text=True
    )

    assert done.returncode == 0, done.stderr
    text = (tmp_path / "results.md").read_text(encoding="utf-8")
    assert "| Drifted classes | ECDD | Scan-B | QT-EWMA | CDM | combined | ranks |" in text
    assert r"Classes are 1: a\|b; 2: moth." in text
    for figure in ("paper-delays.png", "paper-gaussians.png"):
        assert (tmp_path / figure).read_bytes().startswith(b"\x89PNG")
