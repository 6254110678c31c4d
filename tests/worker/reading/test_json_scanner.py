"""The JSON scanner reads exactly what the general path reads."""

import decimal
import json
import math

import numpy as np
import pytest

from worker.reading import BatchReader, json_scanner
from worker.reading.fast_path import FastPath
from worker.records.record import Record
from worker.settings import Settings

FLAT = {"features_field": ".", "label_field": "y", "prediction_field": "p", "ignore": ("id",)}
ODD_VALUES = [
    *("null", "true", "false", "nul", "truex", "NaN", "Infinity", "-0", "-0.0", "0e5", "00", "01.5", "1."),
    *(".5", "-", "+1", "1e", "1e+", "1E5", "1e-05", "1e999", "1e-999", "1e0001", str(2**64)),
    *("0.000000000000000000000000123", "1.00000000000000000000001", "[1]", "{}", '""', '" 2.5 "', '"red"'),
    *('"Zürich"', r'"a\"b"', r'"\u00e9"', r'"\ud800"', r'"\x"', '"a\tb"', '"2026-01-31T12:00:00Z"'),
    *("1797000000", "1797000000000.0", '"a\\', "", " 1", "1,", str(-(2**63) - 1), '1,"id":2'),
]


@pytest.fixture
def scanned(monkeypatch):
    """How many records each scan has read."""
    counts, scan = [], json_scanner.JsonScanner._scan
    monkeypatch.setattr(json_scanner, "_RECORDS_BEFORE_FIRST_SCAN", 0)
    monkeypatch.setattr(json_scanner, "_SHORTEST_RUN", 2)
    monkeypatch.setattr(json_scanner.JsonScanner, "_scan", lambda *a: counts.append(scan(*a)) or counts[-1])
    return counts


def contents(settings, values):
    buffer = BatchReader(settings).read([Record(v, b"k", None, at, 5 + at) for at, v in enumerate(values)])
    tags = [(one.key, one.label, one.prediction, one.version, one.shape) for one in buffer.tags]
    rows = np.frombuffer(buffer.values)
    refused = [(record.offset(), refusal.reason) for record, refusal in buffer.refused]
    watched = list(zip(tags, buffer.times, strict=True))
    return watched, np.where(np.isnan(rows), np.nan, rows).tobytes(), refused, buffer.skipped


def test_numbers_are_rounded_as_python_rounds_them(scanned):
    rng = np.random.default_rng(0)
    floats = (rng.normal(size=6000) * 10.0 ** rng.integers(-210, 210, 6000)).tolist() + rng.normal(
        size=6000
    ).tolist()
    # Midway between two floats, cut to 17 to 19 digits: the hardest to round.
    ties = [(decimal.Decimal(x) + decimal.Decimal(math.nextafter(x, math.inf))) / 2 for x in floats]
    near_powers = [
        str(2**bits + step) for bits in range(50, 66) for step in (-1025, -513, -2, -1, 0, 1, 2, 3, 512, 1025)
    ]
    texts = [*map(repr, floats), *(f"{tie:.{16 + i % 3}e}" for i, tie in enumerate(ties)), *near_powers]
    texts += [f"{x:.{i % 20}f}" for i, x in enumerate(floats[6000:]) if abs(x) > 1][:2000]
    lines = [texts[at : at + 20] for at in range(0, len(texts), 20)]
    values = [f'{{"label":"a","features":[{",".join(line)}]}}'.encode() for line in lines]
    assert contents(Settings(), values)[1] == np.array(list(map(float, texts))).tobytes()
    assert sum(scanned) > 0.99 * len(values)


@pytest.mark.parametrize(
    "fields",
    [{}, {"time_field": "ts", "version_field": "v"}, {"prediction_threshold": 0.5, "time_field": "ts"}],
)
def test_any_value_in_any_place_is_read_as_the_general_path_reads_it(scanned, monkeypatch, fields):
    settings, rng, values = Settings(**FLAT, **fields, unlabelled="watch"), np.random.default_rng(0), []
    for place in range(8):
        for odd in [*(text.encode() for text in ODD_VALUES), b'"\xff"']:
            for turn in range(8):
                score = rng.random() if "prediction_threshold" in fields else int(rng.integers(2))
                cells = [
                    "r-1",
                    1_797_000_000_000 + len(values),
                    int(rng.integers(2)),
                    score,
                    "v1",
                    rng.normal(),
                    "red",
                    None,
                ]
                written = [json.dumps(cell).encode() for cell in cells]
                written[place] = odd if turn == 7 else written[place]
                values.append(
                    b'{"id": %b, "ts": %b, "y": %b, "p": %b, "v": %b, "geo": {"x": [%b], "c": %b}, "z": %b}'
                    % tuple(written)
                )
    quick = contents(settings, values)
    assert sum(scanned) > len(values) / 3
    monkeypatch.setattr(FastPath, "enable", lambda *_: None)
    assert quick == contents(settings, values)


def test_a_record_is_never_completed_by_the_next_one(scanned):
    whole = b'{"label":"a","features":[1,"x"]}'
    values = [*[whole] * 20, whole[:-3], b'"]}', *[whole] * 20, whole[:-4] + b"\\"]
    assert [offset for offset, _ in contents(Settings(), values)[2]] == [20, 21, 42]
    assert sum(scanned) > 20
