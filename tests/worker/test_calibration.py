import io
import json

import pytest
from typer.testing import CliRunner

from cdm import CDM
from cdm.thresholds import ewma_thresholds, scan_thresholds
from worker.calibration import read_interval, read_rate
from worker.cli.calibrate import app
from worker.cli.progress import progress_bar
from worker.errors import UserError


@pytest.fixture
def calibrate(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    return lambda line: CliRunner().invoke(app, line.split(), catch_exceptions=False)


def test_the_first_line_is_the_setting(calibrate):
    output = calibrate("--rate 500/s --false-alarm-every 1h").stdout
    assert output.startswith("CDM_ARL0=1800000\n")
    assert "one every 1 hour." in output


def test_a_fixed_stride_lowers_the_arl0_and_auto_says_it_cannot(calibrate):
    assert calibrate("--rate 500/s --false-alarm-every 1h --stride 4").stdout.startswith("CDM_ARL0=450000\n")
    auto = calibrate("--rate 500/s --false-alarm-every 1h --stride auto --json")
    assert json.loads(auto.stdout)["arl0"] == 1_800_000
    assert "stride=auto" in auto.stderr


def test_a_rate_alone_tells_what_the_setting_means(calibrate, monkeypatch):
    monkeypatch.setenv("CDM_ARL0", "7200")
    assert json.loads(calibrate("--rate 2/s --stride 3 --json").stdout)["false_alarm_every_s"] == 10_800


def test_the_thresholds_are_those_that_a_monitor_uses(calibrate):
    blocks = json.loads(calibrate("--arl0 12345 --json").stdout)["thresholds"]["qt-ewma"]
    (drift,) = CDM(arl0=12345).fit([[n] for n in range(256)], [0] * 256).update([[-1]] * 50, [0] * 50)
    assert [block["threshold"] for block in blocks if block["from_sample"] <= drift.samples][
        -1
    ] == drift.threshold


def test_combined_shows_each_parts_share(calibrate):
    parts = json.loads(calibrate("--arl0 1e4 --detector combined --features a,b,c --json").stdout)[
        "thresholds"
    ]
    assert parts["qt-ewma"][-1]["threshold"] == ewma_thresholds(256, 16, 0.03, 2e4).values[-1]
    assert parts["scan"][-1]["threshold"] == scan_thresholds(256, 16, 6e4).values[-1]
    assert "--features" in calibrate("--detector combined").stderr


def test_settings_under_which_hardly_anything_can_alarm_are_pointed_out(calibrate):
    assert "cannot exceed" in calibrate("--reference-size 70 --bins 8 --lam 0.2 --arl0 1e9").stderr
    assert not calibrate("--arl0 1e9").stderr


@pytest.mark.parametrize(
    ("line", "message"),
    [
        ("--false-alarm-every 1h", "needs --rate"),
        ("--rate 1/s --false-alarm-every 1m", "every 1.67 minutes or rarer"),
        ("--rate 100k/s --false-alarm-every 1d", "every 2.78 hours; .* --stride"),
        ("--rate 1e12/s --false-alarm-every 1e300y", "the most is 1e9"),
    ],
)
def test_what_cannot_be_had_is_refused_with_what_can(calibrate, line, message):
    with pytest.raises(UserError, match=message):
        calibrate(line)


def test_rates_and_intervals_are_read_as_people_write_them():
    rates = {"500/s": 500, " 90 / min ": 1.5, "1.8M/hour": 500, "3k/5m": 10, "1e3/sec": 1000, ".5/s": 0.5}
    assert {text: read_rate(text) for text in rates} == pytest.approx(rates)
    intervals = {"1h30m": 5400, "2 weeks": 1_209_600, "day": 86_400, "1.5 h": 5400, "1mo": 2_592_000}
    assert {text: read_interval(text) for text in intervals} == intervals


@pytest.mark.parametrize(
    "text", ["", "500", "0/s", "-5/s", "1,5/s", "5/0s", "5/ms", "nan/s", "1e999/s", "5m/s"]
)
def test_an_unclear_rate_is_refused(text):
    with pytest.raises(UserError, match="--rate"):
        read_rate(text)


@pytest.mark.parametrize("text", ["", "60", "0h", "-1h", "1M", "1h30", "1,5h", "1e999s", "soon", "1 2h"])
def test_an_unclear_interval_is_refused(text):
    with pytest.raises(UserError, match="--false-alarm-every"):
        read_interval(text)


@pytest.mark.parametrize(
    ("terminal", "shares", "shown"), [(True, [0.5], True), (True, [], False), (False, [0.5], False)]
)
def test_the_bar_shows_only_on_a_terminal_and_only_with_work_to_do(monkeypatch, terminal, shares, shown):
    stderr = io.StringIO()
    monkeypatch.setattr("sys.stderr", stderr)
    monkeypatch.setenv("TTY_COMPATIBLE", str(int(terminal)))
    monkeypatch.setenv("TERM", "xterm")
    with progress_bar("[b]work") as report:
        for share in shares:
            report(share)
    assert "[b]work" in stderr.getvalue() if shown else not stderr.getvalue()
