from typing import get_args

import pytest

from cdm.drift import Direction, Drift, FeatureChange
from tests.integration.in_process import invoke
from worker.cli.alert_text import alert_text
from worker.wire.alerts import make_alert


def text_of(label="a", features=(), timestamp=0):
    drift = Drift(0, label, 0, 40, 1.2, 1.0, features)
    alert = make_alert(drift, arl0=1e5, topic="t", partition=0, offset=9, row=0, timestamp=timestamp)
    return alert_text(alert).plain


def test_an_alert_shows_labels_and_names_as_text():
    text = text_of("[b]\x1b[2J", (FeatureChange("x\ny{}", "down", 1.52),))
    assert r"class [b]\x1b[2J at 1970-01-01 00:00:00 UTC" in text
    assert r"x\ny{} down by 1.5 σ" in text


def test_each_direction_has_words_of_its_own():
    texts = {text_of(features=(FeatureChange("x", direction, 0.5),)) for direction in get_args(Direction)}
    assert len(texts) == len(get_args(Direction))


def test_a_timestamp_beyond_the_calendar_is_shown_as_a_number():
    assert f"at {2**62} ms" in text_of(timestamp=2**62)


@pytest.mark.parametrize(
    ("arguments", "cause"),
    [
        (["alerts", "--exec", "true"], "needs --group"),
        (["alerts", "--group", "g", "--exec", " "], "is empty"),
        (["alerts", "--group", "cdm-worker"], "not the workers'"),
        (["alerts", "--attempts", "2"], "is for --exec"),
        (["produce", "t.csv", "--pack", "5", "--format", "json"], "packed records are msgpack"),
        (["produce", "t.csv", "--dtype", "float32"], "add --pack"),
        (["produce", "absent.csv"], "absent.csv"),
        (["reference", "push", "absent.csv"], "absent.csv"),
    ],
)
def test_bad_arguments_are_refused_before_any_client_is_made(arguments, cause):
    # No client can be made with this property, so a check that came too late would fail on it instead.
    assert cause in invoke(*arguments, env={"CDM_KAFKA_NO_SUCH_PROPERTY": "1"}, status=1).stderr
