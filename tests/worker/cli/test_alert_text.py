import pytest

from cdm.drift import Drift, FeatureChange
from worker.cli.alert_text import alert_text
from worker.wire.alerts import decode_alert, encode_alert, make_alert


def text_of(*features, **sizes):
    drift = Drift(0, "a", 0, 40, 1.2, 1.0, features, **sizes)
    alert = make_alert(drift, arl0=1e5, topic="t", partition=0, offset=9, row=0, timestamp=0)
    return alert_text(decode_alert(encode_alert(alert))).plain


def test_an_alert_says_sizes_in_the_features_own_units_with_its_shift_and_error_rates():
    distance = FeatureChange("distance", "up", 0.8, 872.0, 1403.6)
    colour = FeatureChange("colour", "categories", 0.2, 0.0, 0.2, "\x1b[2Jorange")
    text = text_of(distance, colour, shift=0.42, error_before=0.0, error_after=0.315)
    assert r"moved   distance up from 872 to 1,404; colour: '\x1b[2Jorange' from 0% to 20%" in text
    assert "shift   42% of the class's samples moved" in text
    assert "errors  0% before, 31.5% since" in text


@pytest.mark.parametrize(
    ("kind", "heading"),
    [
        ("drift", "DRIFT in class a"),
        ("break", "BREAK in class a"),
        ("shares", "SHARES changed for class a"),
        ("budget", r"BUDGET spent by model v\n8"),
    ],
)
def test_an_alert_begins_with_its_kind_and_summary(kind, heading):
    text = text_of(kind=kind, summary="It\x1b broke.", model_version="v\n8")
    assert text.splitlines()[:2] == [f"{heading} at 1970-01-01 00:00:00 UTC", r"  It\x1b broke."]
    assert ("qt-ewma" in text) == (kind == "drift")


def test_what_an_alert_lacks_is_not_shown():
    text = text_of()
    assert "no feature stands out" in text
    assert "shift" not in text
    assert "errors" not in text
