import json

import jsonschema
import msgpack
import numpy as np
import pytest

from cdm import CDM
from cdm.samples import LabelColumn, SampleBatch
from tests.worker.golden import GOLDEN, SCHEMAS
from tests.worker.streams import (
    NAMES,
    control,
    detections,
    lists,
    maps,
    numbered,
    restore,
    run,
    shifting_rows,
)
from worker.errors import UserError
from worker.settings import Settings
from worker.wire.control import encode_reference, encode_reset
from worker.wire.samples import encode_packed, encode_sample
from worker.wire.training import reference_rows

ROWS = shifting_rows()


def pushed(settings, rows, names=NAMES, epoch=0, **address):
    return [control(value) for value in encode_reference("x", rows, names, settings.method, epoch, **address)]


@pytest.mark.filterwarnings("ignore:.*short reference")
@pytest.mark.parametrize("encode", [lists, maps])
@pytest.mark.parametrize("size", [100, 256, 1000])
@pytest.mark.parametrize(
    "options",
    [
        {},
        {"detector": "combined", "stride": "auto"},
        {"stride": 2},
        {"detector": "ranks"},
        {"detector": "ranks", "window": 300, "min_shift": 0.3},
    ],
    ids=str,
)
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


@pytest.mark.parametrize(
    ("group", "phase"), [(None, "learning"), ("ours", "learning"), ("theirs", "monitoring")]
)
@pytest.mark.parametrize("as_json", [False, True])
def test_a_reset_reaches_the_group_that_it_names_or_all(group, phase, as_json):
    reset = control(encode_reset("x", group=group, as_json=as_json))
    processor, output = run(Settings(group_id="ours"), [*maps(ROWS[:300]), reset])
    assert ([status.phase for status in processor.status()], output.dead_letters) == ([phase], [])


def test_a_reference_for_another_group_leaves_no_trace_even_if_it_could_not_be_used():
    settings = Settings(group_id="ours")
    foreign = pushed(Settings(), ROWS + 9, group="theirs") + pushed(Settings(bins=8), ROWS, group="theirs")
    _, output = run(settings, maps(ROWS[:300]) + foreign + maps(ROWS[300:]))
    assert detections(output) == detections(run(settings, maps(ROWS))[1]) != []
    assert not output.dead_letters
    assert run(settings, pushed(settings, ROWS, group="ours"))[0].status()[0].phase == "monitoring"


def test_only_addressed_records_have_the_version_that_release_1_refuses():
    def versions(**address):
        values = [encode_reset("x", **address), pushed(Settings(), ROWS, **address)[0]["value"]]
        return [msgpack.unpackb(value)["version"] for value in values]

    assert (versions(), versions(group="g")) == ([1, 1], [2, 2])
    unsafe = control(b'{"op": "reset", "version": 1, "label": "x", "group": "g"}')
    assert [letter.reason for letter in run(Settings(), [unsafe])[1].dead_letters] == ["bad_control"]


def test_the_golden_addressed_reset_is_what_is_written_and_obeyed():
    value = (GOLDEN / "v2" / "control-reset.json").read_bytes()
    jsonschema.validate(json.loads(value), json.loads((SCHEMAS / "control.v2.schema.json").read_bytes()))
    assert encode_reset("x", group="ours", as_json=True) == value
    assert run(Settings(group_id="ours"), [*maps(ROWS[:300]), control(value)])[0].status()[0].epoch == 1


@pytest.mark.parametrize(
    ("fields", "detail"),
    [
        (("label", "embedding"), "features_field is 'embedding', not 'features'"),
        (("species", "features"), "label_field is 'species', not 'label'"),
    ],
)
def test_a_reference_made_for_other_fields_is_refused_and_what_follows_is_not(fields, detail):
    settings = Settings()
    foreign = pushed(settings, np.hstack([ROWS, ROWS]), None, fields=fields)
    _, output = run(settings, lists(ROWS[:300]) + foreign + lists(ROWS[300:]))
    [letter] = output.dead_letters
    assert (letter.reason, letter.detail.endswith(detail)) == ("settings_differ", True)
    assert detections(output) == detections(run(settings, lists(ROWS))[1]) != []


@pytest.mark.parametrize(
    "options",
    [{"ignore": ("b*",)}, {"prediction_field": "features.b"}, {"time_field": "features.b"}],
    ids=str,
)
def test_a_reference_with_a_feature_that_the_worker_leaves_out_is_refused(options):
    settings = Settings(**options)
    [letter] = run(settings, pushed(settings, ROWS))[1].dead_letters
    assert (letter.reason, "the feature 'b'" in letter.detail) == ("settings_differ", True)
    assert not run(settings, pushed(settings, ROWS[:, ::2], ["a", "c"]))[1].dead_letters


@pytest.mark.parametrize("other", [{"window": "7d"}, {"min_shift": 0.3}, {"alert_on": "errors"}], ids=str)
def test_what_follows_a_fit_plays_no_part_in_comparing_settings(other):
    for sender, worker in ((Settings(**other), Settings()), (Settings(), Settings(**other))):
        processor, output = run(worker, pushed(sender, ROWS, fields=("label", "features")))
        assert not output.dead_letters
        assert [(s.phase, s.method) for s in processor.status()] == [("monitoring", worker.method)]


def restarted(settings, items, then):
    """The processor of a worker that starts under `then`, on the state that `items` left."""
    checkpointer = restore(settings, [])
    checkpointer.processor.process(numbered(items))
    return restore(then, log := list(checkpointer.changes())), log


@pytest.mark.parametrize(("after_drift", "phase", "epoch"), [("hold", "held", 0), ("relearn", "learning", 1)])
def test_a_change_to_relearn_releases_held_classes_without_any_record(after_drift, phase, epoch):
    then = Settings(after_drift=after_drift)
    checkpointer, log = restarted(Settings(after_drift="hold"), maps(ROWS) + maps(ROWS[:300], "calm"), then)
    assert checkpointer.processor.status()[1].phase == "held"  # reading the state changes nothing
    checkpointer.processor.prepare()
    found = restore(then, [*log, *checkpointer.changes()]).processor.status()
    assert [(s.label, s.phase, s.epoch) for s in found] == [("calm", "monitoring", 0), ("x", phase, epoch)]


def test_after_a_change_to_relearn_the_alerts_do_not_depend_on_restarts():
    """The class's epoch began under hold, and it drifts only after the change."""
    relearn, later = Settings(), maps(np.vstack([ROWS[300:], ROWS[:600]]))
    found = []
    for cut in (0, 500):
        checkpointer, log = restarted(Settings(after_drift="hold"), maps(ROWS[:300]), relearn)
        first = checkpointer.processor.process(numbered(later)[:cut])
        second = restore(relearn, [*log, *checkpointer.changes()]).processor.process(numbered(later)[cut:])
        found.append(detections(first) + detections(second))
    assert found[0] == found[1]
    assert [epoch for _, epoch, *_ in found[0]] == [0, 1]


def test_a_pushed_reference_counts_whole_under_ranks():
    """From the first sample on, 20,000 rows reveal a shift that 256 of them mostly cannot."""
    settings, caught = Settings(detector="ranks"), {256: 0, 20_000: 0}
    for seed in range(10):
        rng = np.random.default_rng(seed)
        reference, later = rng.normal(size=(20_000, 3)), rng.normal(size=(1500, 3)) + np.array([0.2, 0, 0])
        for size in caught:
            records = pushed(settings, reference[:size])
            assert len(records) == 1
            caught[size] += bool(run(settings, [*records, encode_packed("x", later, NAMES)])[1].alerts)
    assert caught[20_000] >= 9 > 6 >= caught[256]


@pytest.mark.filterwarnings("ignore:.*short reference")
@pytest.mark.parametrize("size", [100, 1000])
def test_a_reference_with_predictions_shows_a_model_that_is_worse_from_its_first_sample(size):
    options, random = {"alert_on": "errors"}, np.random.default_rng(2)
    settings, rows = Settings(**options, prediction_field="p"), random.normal(size=(size + 1000, 3))
    guesses = np.where(random.random(len(rows)) < np.repeat([0.1, 0.31], [size, 1000]), "y", "x").tolist()
    labels, predictions = LabelColumn.of(["x"] * size + [None]), LabelColumn.of([*guesses[:size], "y"])
    batch = SampleBatch(
        labels=labels, predictions=predictions, rows=rows[: size + 1], positions=np.arange(size + 1)
    )
    found = reference_rows([batch.select(slice(40)), batch.select(slice(40, None))], "the batch")
    later = [
        encode_sample("x", x, others={"p": p})
        for x, p in zip(rows[size:].tolist(), guesses[size:], strict=True)
    ]
    _, output = run(
        settings, pushed(settings, found.classes["x"], None, baseline=found.baselines["x"]) + later
    )
    monitor = CDM(**options).fit(rows[:size], ["x"] * size, predictions=guesses[:size])
    drifts = monitor.update(rows[size:], ["x"] * 1000, predictions=guesses[size:])
    assert detections(output) == [(d.label, d.epoch, d.samples, d.statistic) for d in drifts]
    assert size == 100 or output.alerts[0].error_before == pytest.approx(0.1, abs=0.03)
    assert run(settings, pushed(settings, found.classes["x"], None) + later)[1].alerts == []
