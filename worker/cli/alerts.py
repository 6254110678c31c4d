"""`cdm alerts`."""

import functools
import signal
import threading
from typing import Annotated

import typer

from worker.cli.options import CONNECTION, Json, with_settings
from worker.errors import UserError
from worker.settings import Settings

app = typer.Typer()


@app.command()
@with_settings(*CONNECTION, "alerts_topic")
def alerts(
    settings: Settings,
    from_beginning: Annotated[
        bool, typer.Option("--from-beginning", help="Start with the oldest alert, not the next.")
    ] = False,
    no_follow: Annotated[bool, typer.Option("--no-follow", help="Take the alerts so far, and exit.")] = False,
    group: Annotated[
        str | None, typer.Option(metavar="G", help="Go on where this consumer group left off.")
    ] = None,
    command: Annotated[
        str | None,
        typer.Option("--exec", metavar="CMD", help="Run this with each alert on its standard input."),
    ] = None,
    attempts: Annotated[
        int | None,
        typer.Option(min=1, metavar="N", show_default="no limit", help="Exit once a job has failed N times."),
    ] = None,
    as_json: Json = False,
) -> None:
    """Print drift alerts, or run a job for each."""
    from worker.cli.alert_text import print_alert, print_notice
    from worker.clients.alerts import read_alerts
    from worker.clients.job import Command
    from worker.clients.subscription import Subscription

    if command is not None and group is None:
        raise UserError("--exec needs --group, which remembers the alerts whose job has succeeded")
    if command is not None and not command.strip():
        raise UserError("the --exec command is empty")
    if attempts and command is None:
        raise UserError("--attempts is for --exec")
    show, stop = functools.partial(print_alert, as_json=as_json), _stop_on_signal()
    if group is None:
        past = from_beginning or no_follow
        for alert in read_alerts(settings, print_notice, stop, past=past, follow=not no_follow):
            show(alert)
    else:
        job = Command(command, attempts, to_stderr=as_json) if command else None
        Subscription(settings, group, job, show, print_notice).run(stop, follow=not no_follow)


def _stop_on_signal() -> threading.Event:
    """The first signal lets a running job finish. A second ends the process at once."""
    stop = threading.Event()

    def on_signal(number: int, _frame: object) -> None:
        stop.set()
        signal.signal(number, signal.SIG_DFL)

    for number in (signal.SIGTERM, signal.SIGINT):
        signal.signal(number, on_signal)
    return stop
