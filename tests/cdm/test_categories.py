"""Numbers that are declared to be categories are monitored as categories, in frames, files and topics."""

import json

import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa
import pytest

from cdm import CDM
from tests.worker.streams import numbered, restore
from worker.processor import Processor
from worker.settings import Settings
from worker.tables import open_table

ROWS, CHANGE = 3000, 2000
METHOD = {"detector": "ranks"}
FRAMES = {
    "pandas": lambda codes: pd.DataFrame({"code": pd.Categorical(codes)}),
    "polars": lambda codes: pl.DataFrame({"code": pl.Series(codes.astype(str), dtype=pl.Categorical)}),
    "Arrow": lambda codes: pa.table({"code": pa.array(codes).dictionary_encode()}),
}


@pytest.fixture(scope="module")
def codes():
    """A new code, which lies between two known ones, takes a twentieth of the rows."""
    rng = np.random.default_rng(0)
    is_new = (np.arange(ROWS) >= CHANGE) & (rng.random(ROWS) < 0.05)
    return np.where(is_new, 5500, rng.choice(np.arange(5001, 6000, 25), ROWS))


def alerts_of(monitor, frame):
    return monitor.update(frame, ["ok"] * len(frame))


def essence(alerts):
    return [(alert.samples, alert.statistic, alert.features) for alert in alerts]


def records(codes, start=0):
    values = [json.dumps({"label": "ok", "features": {"code": code}}).encode() for code in codes.tolist()]
    return numbered(values)[start:]


def test_a_new_code_is_found_alike_in_frames_files_and_topics(codes, tmp_path):
    assert not alerts_of(CDM(**METHOD), pd.DataFrame({"code": codes}))
    [alert] = Processor(Settings(**METHOD, text="code"), 0).process(records(codes)).alerts
    assert alert.offset > CHANGE
    assert "'5500'" in repr(alert.features)
    for make in FRAMES.values():
        assert essence(alerts_of(CDM(**METHOD), make(codes))) == essence([alert])
    FRAMES["pandas"](codes).assign(label="ok").to_parquet(tmp_path / "table")
    table = open_table(tmp_path / "table", Settings(**METHOD))
    assert essence(Processor(table.settings, 0).process_rows(next(iter(table))).alerts) == essence([alert])


def test_a_saved_monitor_takes_the_categories_up_at_its_next_epoch(codes, tmp_path):
    monitor, frame = CDM(**METHOD), FRAMES["pandas"](codes)
    alerts_of(monitor, pd.DataFrame({"code": codes[:1000]}))
    monitor.save(tmp_path / "monitor")
    monitor = CDM.load(tmp_path / "monitor")
    assert not alerts_of(monitor, frame[1000:])
    monitor.reset("ok")
    assert [alert.index > CHANGE for alert in alerts_of(monitor, frame)] == [True]


def test_a_reference_from_a_frame_has_its_categories_and_keeps_them_when_saved(codes, tmp_path):
    frame = FRAMES["pandas"](codes)
    CDM(**METHOD).fit(frame[:1000], ["ok"] * 1000).save(tmp_path / "monitor")
    [alert] = alerts_of(CDM.load(tmp_path / "monitor"), frame[1000:])
    assert "'5500'" in repr(alert.features)


def test_a_running_class_does_not_alert_when_the_setting_is_added(codes):
    before = restore(Settings(**METHOD), [])
    before.processor.process(records(codes[:1000]))
    after = restore(Settings(**METHOD, text="code"), before.changes())
    assert not after.processor.process(records(codes, 1000)).alerts
