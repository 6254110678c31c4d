"""A bad record is accounted for, and the monitors go on as if it had never come."""

import msgpack
import numpy as np
import pytest

from tests.worker.streams import NAMES, control, detections, lists, maps, run, shifting_rows
from worker.processor.ballot import MOST_VOTES
from worker.settings import Settings
from worker.wire.control import encode_reset
from worker.wire.dead_letters import KEPT_VALUE_BYTES, encode_dead_letter
from worker.wire.samples import encode_packed, encode_sample

SETTINGS = Settings(arl0=1000)
ROWS = shifting_rows()


def packed(**fields):
    return msgpack.packb({"label": "x", "features": bytes(24), "dtype": "float64"} | fields)


BAD = {
    "no value": (None, "tombstone"),
    "empty": (b"", "undecodable"),
    "garbage": (b"\x00\xff\xfe garbage", "undecodable"),
    "cut msgpack": (encode_sample("x", [1.0, 2.0, 3.0])[:-3], "undecodable"),
    "trailing bytes": (encode_sample("x", [1.0, 2.0, 3.0]) + b"\x00", "undecodable"),
    "cut JSON": (b'{"label": "x", "features": [1, 2', "undecodable"),
    "a list of billions": (b"\x81\xa8features\xdd\xff\xff\xff\xff", "undecodable"),
    "not a map": (b"[1, 2, 3]", "undecodable"),
    "too large": (msgpack.packb({"label": "x", "features": [1, 2, 3], "pad": "p" * 10**6}), "too_large"),
    "deep JSON": (b'{"features": ' + b"[" * 100_000, "too_deep"),
    "deep msgpack": (b"\x81\xa1a" + b"\x91" * 32 + b"\x00", "too_deep"),
    "deeper msgpack": (b"\x81\xa1a" + b"\x91" * 100_000 + b"\x00", "too_deep"),
    "long label": (encode_sample("é" * 129, [1, 2, 3]), "bad_label"),
    "list as label": (encode_sample(["x"], [1, 2, 3]), "bad_label"),
    "half a character": (b'{"label": "\\ud800", "features": [1, 2, 3]}', "bad_label"),
    "binary key": ({"value": b'{"features": [1, 2, 3]}', "key": b"\xff"}, "bad_label"),
    "no features": (b'{"label": "x"}', "bad_features"),
    "empty list": (encode_sample("x", []), "bad_features"),
    "nested feature": (encode_sample("x", [1, {"a": 2}, 3]), "bad_features"),
    "ragged": (encode_sample("x", [[1, 2, 3], [1, 2]]), "bad_features"),
    "long name": (encode_sample("x", {"n" * 257: 1}), "bad_features"),
    "no dtype": (packed(dtype=None), "bad_features"),
    "wrong count": (packed(count=2), "bad_features"),
    "wrong names": (packed(names=["a", "a", "b"]), "bad_features"),
    "too wide": (encode_sample("x", [0] * 4097), "too_many_features"),
    "too few": (encode_sample("x", [1, 2]), "wrong_shape"),
    "too few, packed": (encode_packed("x", ROWS[:260, :2]), "wrong_shape"),
    "other names": (encode_packed("x", ROWS[:1, :1]), "wrong_shape"),
    "future control": (control(b'{"op": "reset", "version": 2, "label": "x"}'), "bad_control"),
    "unknown control": (control(b'{"op": "drop", "version": 1, "label": "x"}'), "bad_control"),
    "sample as control": (control(encode_sample("x", [1, 2, 3])), "bad_control"),
}


@pytest.mark.parametrize("encode", [lists, maps])
@pytest.mark.parametrize("place", [0, 1, 100, 400])
@pytest.mark.parametrize("name", BAD)
def test_it_becomes_one_dead_letter_and_disturbs_nothing(name, place, encode):
    good, (bad, reason) = encode(ROWS), BAD[name]
    clean, clean_output = run(SETTINGS, good)
    processor, output = run(SETTINGS, [*good[:place], bad, *good[place:]])
    (letter,) = output.dead_letters
    assert (letter.reason, letter.offset) == (reason, place)
    assert detections(output) == detections(clean_output) != []
    assert (processor.counts.samples, processor.counts.dead_letters) == (len(ROWS), {reason: 1})
    assert [(s.label, s.seen, s.statistic) for s in processor.status()] == [
        ("x", len(ROWS), clean.status()[0].statistic)
    ]


def test_a_dead_letter_keeps_the_bytes_or_says_that_it_cut_them():
    small, large = run(
        SETTINGS, [{"value": b"\xff\x00", "key": b"k"}, {"value": bytes(5_000_000), "key": bytes(10**6)}]
    )[1].dead_letters
    assert (small.key, small.value, small.truncated) == (b"k", b"\xff\x00", False)
    assert (len(large.value), large.value_bytes, large.truncated) == (KEPT_VALUE_BYTES, 5_000_000, True)
    assert len(encode_dead_letter(large)) + len(large.key) < 900_000


def test_unlabelled_samples_are_counted_and_skipped():
    items = [b'{"features": [1]}', {"value": encode_sample(None, [1]), "key": b"x"}, encode_sample("", [1])]
    processor, output = run(SETTINGS, items)
    assert (processor.counts.unlabelled, processor.status(), output.dead_letters) == (3, [], [])


@pytest.mark.parametrize("first", [{"typo": 1.0}, {}])
def test_a_first_record_with_other_names_does_not_name_the_features(first):
    _, output = run(SETTINGS, [encode_sample("x", first), *maps(ROWS)])
    assert [letter.offset for letter in output.dead_letters] == [0]
    assert detections(output) == detections(run(SETTINGS, maps(ROWS))[1])


def test_an_absent_name_is_missing_and_an_unknown_one_is_counted_even_in_the_first_record():
    rows = ROWS.copy()
    rows[::5, 1] = np.nan
    sparse = [
        encode_sample(
            "x",
            {n: v for n, v in zip(NAMES, row, strict=True) if v == v}
            | ({f"z{i}": 1} if i % 100 == 0 else {}),
        )
        for i, row in enumerate(rows.tolist())
    ]
    processor, output = run(SETTINGS, sparse)
    assert detections(output) == detections(run(SETTINGS, maps(rows))[1]) != []
    assert (processor.counts.unknown_features, output.dead_letters) == (12, [])


def test_not_even_an_alert_from_a_malformed_first_record_condemns_the_rest():
    processor, output = run(SETTINGS, [encode_packed("x", ROWS[:, :2]), *lists(ROWS[:100])])
    assert (
        {alert.offset for alert in output.alerts} == {letter.offset for letter in output.dead_letters} == {0}
    )
    assert (processor.status()[0].width, processor.status()[0].progress) == (3, 100 / 256)


def test_a_change_of_lead_repeats_no_alert():
    wrong = encode_sample("x", [1.0])
    _, output = run(SETTINGS, [encode_packed("x", ROWS), wrong, wrong, *lists(ROWS[:2])])
    assert detections(output) == detections(run(SETTINGS, lists(ROWS))[1])


def test_a_long_run_of_junk_is_not_kept_and_does_not_win():
    junk = [encode_sample("x", [0] * width) for width in range(4, 104)]
    assert len(run(SETTINGS, junk)[1].dead_letters) == 100 - MOST_VOTES
    _, output = run(SETTINGS, junk + lists(ROWS))
    assert sorted(letter.offset for letter in output.dead_letters) == list(range(100))
    assert detections(output) == detections(run(SETTINGS, lists(ROWS))[1])


@pytest.mark.parametrize("features", [3, ("a", "b", "c")])
def test_the_setting_outvotes_any_number_of_records(features):
    _, output = run(Settings(arl0=1000, features=features), lists(ROWS[:50, :2]) + lists(ROWS))
    assert len(output.dead_letters) == 50
    assert detections(output) == detections(run(SETTINGS, lists(ROWS))[1])


def test_names_in_the_setting_serve_lists_and_maps_alike():
    _, output = run(Settings(arl0=1000, features="a, b, c"), lists(ROWS[:500]) + maps(ROWS[500:]))
    assert detections(output) == detections(run(SETTINGS, maps(ROWS))[1])
    assert output.alerts[-1].features[0].name in NAMES


def test_a_reset_lets_a_class_take_new_features():
    processor, output = run(SETTINGS, [*lists(ROWS[:100, :2]), control(encode_reset("x")), *maps(ROWS[:300])])
    assert (output.dead_letters, processor.status()[0].width, processor.status()[0].samples) == ([], 3, 44)


def test_absent_names_cannot_blow_a_record_up():
    wide = Settings(features=tuple(f"f{j}" for j in range(4096)))
    (letter,) = run(wide, [encode_packed("x", np.zeros((100_000, 1)), ["f0"])])[1].dead_letters
    assert letter.reason == "too_large"


def test_classes_past_the_limit_are_refused(monkeypatch):
    monkeypatch.setattr("worker.processor.monitors.MAX_CLASSES", 2)
    processor, output = run(SETTINGS, [encode_sample(label, [1]) for label in "abca"])
    assert [(letter.reason, letter.offset) for letter in output.dead_letters] == [("too_many_classes", 2)]
    assert processor.counts.samples == 3
