"""The report, as a browser shows it."""

import os

import pytest

from tests.worker.backtest.browser import Browser, find_chromium
from tests.worker.backtest.histories import CHANGE, Run, history
from tests.worker.backtest.traffic import BUDGET, COLUMNS, SHARES, traffic

HOSTILE = "</script><b>x"


@pytest.fixture(scope="module")
def browser(tmp_path_factory):
    if not (program := find_chromium()):
        (pytest.fail if os.environ.get("CI", "").lower() in ("true", "1") else pytest.skip)(
            "Chromium is absent"
        )
    browser = Browser(program, tmp_path_factory.mktemp("profile"))
    yield browser
    browser.close()


def texts(browser, selector):
    return browser.evaluate(f"[...document.querySelectorAll('{selector}')].map(node => node.textContent)")


def test_the_browser_would_notice_a_request_and_an_error(browser, tmp_path):
    page = tmp_path / "bad.html"
    page.write_text("<img src='picture.png'><script>console.error('oops')</script>")
    requests, console = browser.open(page)
    assert requests == {(tmp_path / "picture.png").as_uri()}
    assert "oops" in str(console)


def test_the_page_fetches_nothing_logs_nothing_and_shows_hostile_names_as_text(browser, saved, tmp_path):
    feature = '"><img src=x onerror=alert(1)>'
    frame = history(classes=("\u202ecat", HOSTILE)).rename(columns={"x1": feature})
    run = Run(saved(frame, "<b>.csv"), "--report", "page.html", "--truth", CHANGE, "--json")
    assert browser.open(tmp_path / "page.html") == (set(), [])
    assert texts(browser, "h4") == [HOSTILE, r"\u202ecat"]
    assert texts(browser, "h1") == ["<b>.csv"]
    assert texts(browser, "figcaption")[0] == feature
    assert all(name in texts(browser, ".story")[0] for name in (HOSTILE, feature))
    assert texts(browser, "b, img, script") == []
    # The one alert's pin stands where its row is, and everything that the legend promises has an extent.
    place = browser.evaluate("parseFloat(document.querySelector('.timeline .pin').style.left)")
    assert place == pytest.approx(100 * run.alerts[0]["offset"] / len(frame), abs=0.1)
    paths = "[...document.querySelector('.wide .chart').querySelectorAll('path')]"
    drawn = browser.evaluate(f"{paths}.filter(p => p.getTotalLength() >= 100).map(p => p.classList.value)")
    assert drawn == ["area learning", "area change", "level", "ticks known", "ticks drift", "gridlines"]


def test_the_page_opens_with_what_happened_and_draws_the_model_and_each_kind_on_dates(
    browser, saved, tmp_path
):
    frame = traffic(after={"ok": 0.6, "slow": 0.3, HOSTILE: 0.1}, errors=(0.1, 0.14)).replace("v2", HOSTILE)
    frame.loc[8000:8200, "x0"] = None
    flags = *COLUMNS, *BUDGET, *SHARES, "--breaks", "true", "--detector", "ranks"
    alerts = Run(saved(frame), "--report", "page.html", "--json", *flags).alerts
    assert browser.open(tmp_path / "page.html") == (set(), [])
    story = " ".join(texts(browser, ".story p"))
    assert story.startswith(
        "Over these 24,000 samples from 1 May 2026 to 17 May 2026, the monitor would have"
    )
    assert all(
        words in story for words in ("against a target of 12%", "A feature broke", "The mix of classes")
    )
    headings = texts(browser, ".overview h3")
    assert [headings[0], headings[-1]] == ["The model's error rate", "Alerts"]
    assert headings[1].startswith(f"Share of class '{HOSTILE}'")
    assert texts(browser, ".overview .axis span")[:2] == ["01 May 2026", "03 May 2026"]
    assert texts(browser, ".timeline .y") == ["drift", "budget", "shares", "break"]
    for kind in ("budget", "shares", "break"):
        numbers = [str(number) for number, alert in enumerate(alerts, 1) if alert["kind"] == kind]
        assert texts(browser, f".timeline .pin.{kind}")[0] == numbers[0]
    assert texts(browser, ".sentence") == [alert["summary"] for alert in alerts]
    assert texts(browser, ".wide .tall .y")[:2] == ["0", "30%"]
    assert "ARL0" not in browser.evaluate("document.body.innerText")
    assert texts(browser, "b, script") == []


def test_among_200_classes_the_drifted_one_comes_first_and_the_page_keeps_its_width(browser, saved, tmp_path):
    frame = history(rows=80_000, classes=[f"{i:03}-{'long' * 40}" for i in range(200)])
    frame.loc[frame.label.str.startswith("150") & (frame.index > 65_000), "x0"] += 5
    Run(saved(frame), "--report", "page.html", "--arl0", "1e6", "--detector", "combined")
    assert browser.open(tmp_path / "page.html") == (set(), [])
    assert len(texts(browser, "article .chart")) == 200
    assert [label[:3] for label in texts(browser, ".wide h4")] == ["150"]
    assert browser.evaluate("document.documentElement.scrollWidth <= innerWidth")


def test_hundreds_of_alerts_fold_into_a_short_page_and_each_has_its_distributions(browser, saved, tmp_path):
    frame = history(rows=60_000)
    frame["x0"] += frame.index
    alerts = Run(saved(frame), "--report", "page.html", "--json").alerts
    assert len(alerts) > 200
    assert browser.open(tmp_path / "page.html") == (set(), [])
    assert browser.evaluate("document.documentElement.scrollHeight") < 2000
    assert (len(texts(browser, ".timeline .area.drift")), texts(browser, ".chart .pin, .chart .ticks")) == (
        1,
        [],
    )
    assert len(texts(browser, ".alert:has(figure)")) == len(alerts)


def test_blanks_and_a_hostile_category_are_drawn_as_shares_beside_the_error(browser, saved, tmp_path):
    frame = history().assign(x1=0.0, guess="dog", colour="red")
    changed = (frame.index >= CHANGE) & (frame.label == "dog")
    frame.loc[changed & (frame.index % 2 == 0), "x0"] = None
    frame.loc[changed & (frame.index % 3 > 0), "colour"] = HOSTILE
    flags = "--detector", "ranks", "--window", 300, "--prediction-field", "guess"
    assert len(Run(saved(frame), "--report", "page.html", "--json", *flags).alerts) == 1
    assert browser.open(tmp_path / "page.html") == (set(), [])
    shares = dict(
        zip(texts(browser, ".bars span:first-child"), texts(browser, ".bars span:last-child"), strict=True)
    )
    for name, share in (HOSTILE, 67), ("blank", 50):
        assert int(shares[name].removeprefix("0% → ").rstrip("%")) == pytest.approx(share, abs=10)
    assert (len(texts(browser, "article .errors")), texts(browser, "b, script")) == (2, [])
