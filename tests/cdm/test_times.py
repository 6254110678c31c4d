"""The library, records and tables read a written time alike."""

import numpy as np
import pytest

from cdm.inputs.times import as_times
from cdm.times import NO_TIME, event_time, written_time
from worker.tables import read_table

NOON = 1_769_860_800_000  # 2026-01-31T12:00Z


@pytest.mark.parametrize(
    "text",
    [
        "2026-01-31 12:00:00 UTC",
        "2026-01-31T12:00:00.0009Z",
        "2026-01-31 13:00:00+01",
        "2026-01-31 12:00:00 +0000 UTC",
        "2026-01-31T07:00-05:00[America/New_York]",
        "2026-01-31T07:00[America/New_York]",
        "20260131T120000Z",
        "Sat, 31 Jan 2026 12:00:00 GMT",
        "31.01.2026 12:00",
        "2026/01/31 12:00 PM",
    ],
)
def test_the_library_a_record_and_a_table_agree(text, tmp_path):
    (path := tmp_path / "table.csv").write_text(f'when,x,label\n"{text}",0.5,a\n')
    (batch,) = read_table(path)
    assert (as_times([text], 1)[0], event_time(text), batch.times[0]) == (NOON, NOON, NOON)
    assert batch.names == ("x",)


@pytest.mark.parametrize("text", ["01/02/2026", "2026-01-31T07:00[Nowhere/../Land]", "2026-02-30", "noon"])
def test_what_is_ambiguous_or_no_time_is_refused(text):
    with pytest.raises(ValueError, match="neither a number nor a date"):
        event_time(text)
    with pytest.raises(ValueError, match="is not a time"):
        as_times([text], 1)


@pytest.mark.parametrize("blank", [None, " ", np.nan, "infinity", "-infinity"])
def test_a_blank_or_an_infinite_time_is_no_time(blank):
    assert event_time(blank) == as_times([blank], 1)[0] == NO_TIME


def test_a_number_is_no_written_time():
    assert [written_time(text) for text in ("20260131", "1701011200", "1701011200.5")] == [None] * 3
