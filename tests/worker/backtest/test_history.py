import numpy as np
import pandas as pd

from tests.worker.backtest.histories import features, history
from worker.backtest.bounds import read_bound
from worker.backtest.history import open_history
from worker.backtest.plan import Plan
from worker.settings import Settings
from worker.tables import text


def test_a_files_batches_are_its_labelled_rows_in_the_range(saved, monkeypatch):
    monkeypatch.setattr(text, "CHUNK_BYTES", 5000)
    frame = history().assign(time=pd.date_range("2026-11-01", periods=4000, freq="min", unit="ms"))
    frame.loc[::7, "label"] = None
    found = open_history(Plan(settings=Settings(), files=(saved(frame),), start=read_bound("100")))
    batches, expected = list(found.batches(lambda _: None)), frame[100:].dropna()
    assert len(batches) > 1
    assert {batch.names for batch in batches} == {("x0", "x1", "x2")}
    for part, values in {
        "labels": expected.label,
        "rows": features(expected),
        "times": expected.time.astype("int64"),
        "positions": expected.index,
    }.items():
        np.testing.assert_array_equal(np.concatenate([getattr(batch, part) for batch in batches]), values)
    assert (found.source, len(found.notices)) == ("history.csv", 1)
