import json
import logging

import pytest

from worker.runtime.logs import JsonFormat, RateLimit, TextFormat, configure_logging
from worker.settings import Settings


def line(event, at=0.0, level=logging.WARNING, **fields):
    return logging.makeLogRecord(
        {"msg": event, "created": at, "levelno": level, "levelname": "X", "fields": fields}
    )


def test_a_flood_of_one_warning_is_cut_short_and_counted():
    limit = RateLimit()
    assert sum(limit.filter(line("flood", at=n / 100)) for n in range(1000)) == 10
    assert limit.filter(line("another", at=10))
    assert limit.filter(line("flood", at=10, kind="rare"))
    later = line("flood", at=61)
    assert limit.filter(later)
    assert later.fields == {"suppressed": 990}


def test_no_alert_is_left_out():
    limit = RateLimit()
    assert all(limit.filter(line("drift alert", level=logging.INFO)) for _ in range(1000))


@pytest.mark.parametrize("formatter", [JsonFormat(), TextFormat()])
def test_a_label_cannot_forge_a_line_or_drive_the_terminal(formatter):
    label = 'a"\n\x1b[2J\x9b\x7f\u2028%s'
    text = formatter.format(line("drift alert", label=label))
    assert text.isprintable()
    assert json.dumps(label) in text


def test_the_librarys_warnings_are_json_too(capsys, monkeypatch):
    for name in ("worker", "cdm"):
        monkeypatch.setattr(logging.getLogger(name), "handlers", [])
        monkeypatch.setattr(logging.getLogger(name), "level", logging.NOTSET)
    configure_logging(Settings())
    logging.getLogger("cdm.thresholds.store").warning("cannot write to %s", "a\x1bfolder")
    assert json.loads(capsys.readouterr().err)["event"] == "cannot write to a\x1bfolder"
