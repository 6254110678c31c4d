"""The `cdm calibrate` command, which turns a false-alarm interval into an ARL0."""

import json
import sys
from typing import TYPE_CHECKING, Annotated

import typer

from worker.cli.options import Json, with_settings
from worker.settings import Settings

if TYPE_CHECKING:
    from worker.calibration import Calibration

app = typer.Typer()


@app.command()
@with_settings(
    "arl0", "bins", "lam", "reference_size", "detector", "stride", "features", "alert_on", "prediction_field"
)
def calibrate(
    settings: Settings,
    rate: Annotated[
        str | None,
        typer.Option(metavar="N/TIME", help="Labelled samples of all classes together: 500/s, 1.2M/day."),
    ] = None,
    false_alarm_every: Annotated[
        str | None,
        typer.Option(
            metavar="TIME",
            help="Mean time between false alarms: 90m, 12h, 7d, 1y. Overrides the arl0 setting.",
        ),
    ] = None,
    as_json: Json = False,
) -> None:
    """Turn a sample rate and a false-alarm interval into an ARL0, and cache its thresholds."""
    from worker import calibration
    from worker.cli.progress import progress_bar

    with progress_bar("Simulating thresholds") as progress:
        result = calibration.calibrate(settings, rate, false_alarm_every, progress)
    print(_as_json(result) if as_json else _as_text(result))
    for note in result.notes:
        print(f"cdm: {note}", file=sys.stderr)


def _as_json(result: "Calibration") -> str:
    thresholds = {
        name: [
            {"from_sample": end + 1, "threshold": value}
            for end, value in zip([0, *table.ends[:-1].tolist()], table.values.tolist(), strict=True)
        ]
        for name, table in result.thresholds.items()
    }
    timing = {"rate_per_s": result.rate, "false_alarm_every_s": result.interval}
    return json.dumps({"arl0": result.arl0, **timing, "thresholds": thresholds})


def _as_text(result: "Calibration") -> str:
    from cdm.durations import spoken

    lines = [f"CDM_ARL0={result.arl0:.15g}", ""]
    meaning = f"On average, one false alarm in {result.arl0:,.0f} monitored samples of all classes together"
    lines += [f"{meaning}: one every {spoken(result.interval)}." if result.interval else f"{meaning}.", ""]
    lines.append(
        f"{'Sample of a class':>17}" + "".join(f"{f'{name} threshold':>20}" for name in result.thresholds)
    )
    for t in (10**power for power in range(1, 11) if 10**power <= 10 * result.arl0):
        lines.append(f"{t:>17,}" + "".join(f"{table.at(t):>#20.4g}" for table in result.thresholds.values()))
    return "\n".join(lines)
