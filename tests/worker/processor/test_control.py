import numpy as np
import pytest

from cdm import CDM
from tests.worker.streams import NAMES, control, detections, lists, maps, run, shifting_rows
from worker.errors import UserError
from worker.settings import Settings
from worker.wire.control import encode_reference, encode_reset
from worker.wire.samples import encode_packed

ROWS = shifting_rows()


def pushed(settings, rows, names=NAMES, epoch=0):
    return [control(value) for value in encode_reference("x", rows, names, settings.method, epoch)]


@pytest.mark.parametrize("encode", [lists, maps])
@pytest.mark.parametrize("size", [100, 256, 1000])
@pytest.mark.parametrize("options", [{}, {"detector": "combined", "stride": "auto"}, {"stride": 2}], ids=str)
def test_a_pushed_reference_is_the_librarys_fit(options, size, encode):
    settings, reference = Settings(**options), np.random.default_rng(1).normal(size=(size, 3))
    drifts = CDM(**options).fit(reference, ["x"] * size).update(ROWS, ["x"] * len(ROWS))
    _, output = run(settings, pushed(settings, reference) + encode(ROWS))
    assert detections(output) == [(d.label, d.epoch, d.samples, d.statistic) for d in drifts] != []


def test_a_model_too_large_for_a_record_goes_as_rows_with_the_same_result():
    settings, rng = Settings(detector="combined"), np.random.default_rng(0)
    reference, later = rng.normal(size=(300, 4096)), rng.normal(size=(25, 4096)) + 5
    records = pushed(settings, reference, None)
    assert len(records) > 1
    assert max(len(record["value"]) for record in records) < 950_000
    (drift,) = CDM(detector="combined").fit(reference, ["x"] * 300).update(later, ["x"] * 25)
    _, output = run(settings, [*records, encode_packed("x", later)])
    assert detections(output) == [("x", 0, drift.samples, drift.statistic)]
    assert [letter.reason for letter in run(settings, records[1:2])[1].dead_letters] == ["bad_control"]


@pytest.mark.parametrize(
    "release", [lambda s: pushed(s, ROWS[-300:], epoch=1), lambda s: [control(encode_reset("x"))]]
)
def test_a_reference_or_a_reset_releases_a_held_class(release):
    settings = Settings(after_drift="hold")
    assert run(settings, maps(ROWS))[0].status()[0].phase == "held"
    _, output = run(settings, maps(ROWS) + release(settings) + maps(ROWS[-300:]) + maps(ROWS[:300]))
    assert [alert.epoch for alert in output.alerts] == [0, 1]


def test_a_reference_fitted_under_other_settings_says_which():
    processor, output = run(Settings(), pushed(Settings(bins=8, seed=3, after_drift="hold"), ROWS))
    (letter,) = output.dead_letters
    assert letter.reason == "settings_differ"
    assert letter.detail.endswith("bins is 8, not 16; seed is 3, not 0")
    assert processor.status() == []


@pytest.mark.parametrize("features", [4, ("c", "b", "a")])
def test_a_reference_must_agree_with_the_features_setting(features):
    _, output = run(Settings(features=features), pushed(Settings(), ROWS))
    assert [letter.reason for letter in output.dead_letters] == ["wrong_shape"]


def test_a_reset_of_a_class_that_lives_elsewhere_does_nothing():
    processor, output = run(Settings(), [control(encode_reset("x"))])
    assert (processor.status(), output.dead_letters) == ([], [])


def test_the_sender_refuses_a_label_that_the_worker_would():
    with pytest.raises(UserError, match="the limit is 256"):
        encode_reset("x" * 257)
