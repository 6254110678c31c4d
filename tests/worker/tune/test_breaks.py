"""`cdm tune` turns breaks on with a window, and counts them among the allowed alerts."""

import numpy as np

from tests.worker.tune.runs import Tune, calm

WEEKLY = ("--window", "7d", "--json")


def test_a_window_turns_breaks_on_and_they_are_found_long_before_it_ends(saved):
    run = Tune(saved(calm(days=70, a_day=300)), "--alert-every", "30d", *WEEKLY)
    assert run.settings["CDM_BREAKS"] == "true"
    assert "injected breaks" in run.words
    for result in run.found("stuck", 1), run.found("scale", 60), run.found("blanks", 1):
        assert result["found_as_break"] >= 0.75 * result["trials"]
        assert result["median_delay"] < 86_400


def test_the_flag_is_obeyed_either_way(saved):
    path = saved(calm(days=6))
    assert (
        Tune(path, "--alert-every", "5d", "--window", "1d", "--breaks", "false", "--json").settings[
            "CDM_BREAKS"
        ]
        == "false"
    )
    asked = Tune(path, "--alert-every", "5d", "--breaks", "true", "--json").settings
    assert asked["CDM_BREAKS"] == "true"
    assert "CDM_WINDOW" in asked
    without_window = Tune(path, "--alert-every", "5d", "--json", env=asked).settings
    assert without_window["CDM_BREAKS"] == "false"


def test_breaks_count_as_alerts_and_are_left_off_if_they_are_too_many(saved):
    frame = calm(days=70, a_day=300)
    for name, day in ("x0", 30), ("x1", 45), ("x2", 60):
        frame.loc[300 * day : 300 * (day + 1), name] = np.nan
    loose, tight = (Tune(saved(frame), "--alert-every", every, *WEEKLY) for every in ("5d", "40d"))
    assert loose.record["alerts_by_kind"] == {"break": 6}
    assert "CDM_BREAKS" not in tight.settings
    assert "breaks_off" in tight.warnings
    assert tight.record["alerts"] == 0
