"""`cdm alerts`."""

import functools
import sys
from typing import Annotated

import typer

from cdm.durations import seconds_in
from worker.cli.options import CONNECTION, Json, with_settings
from worker.errors import UserError
from worker.settings import Settings
from worker.signals import stop_on_signal
from worker.subscriber.command import PORT_VARIABLE, CommandJob

app = typer.Typer()


@app.command()
@with_settings(*CONNECTION, "alerts_topic", "http_host")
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
    post: Annotated[str | None, typer.Option(metavar="URL", help="Post each alert here, as JSON.")] = None,
    header: Annotated[
        list[str] | None, typer.Option(metavar="'NAME: VALUE'", help="A header to post. May be repeated.")
    ] = None,
    header_file: Annotated[
        list[str] | None, typer.Option(metavar="NAME=PATH", help="The same, with a secret value in a file.")
    ] = None,
    batch: Annotated[
        str | None,
        typer.Option(metavar="10m", help="One job for all the alerts that come this soon after the first."),
    ] = None,
    attempts: Annotated[
        int | None,
        typer.Option(min=1, metavar="N", show_default="no limit", help="Exit once a job has failed N times."),
    ] = None,
    timeout: Annotated[
        str | None,
        typer.Option(
            metavar="30s", help="End an attempt after this long. Unset: 30s for --post, else never."
        ),
    ] = None,
    http_port: Annotated[
        int | None,
        typer.Option(
            min=0,
            max=65535,
            metavar="N",
            envvar=PORT_VARIABLE,
            help="With --group: serve probes and metrics.",
        ),
    ] = None,
    as_json: Json = False,
) -> None:
    """Print drift alerts, or run a job for each."""
    stop = stop_on_signal()
    from worker.cli.alert_text import print_alert, print_notice
    from worker.service.watchdog import exit_if_frozen
    from worker.subscriber.alerts_topic import stop_when_unread, stream_alerts
    from worker.subscriber.subscription import Subscription
    from worker.subscriber.webhook import Webhook

    has_job = command is not None or post is not None
    if command is not None and post is not None:
        raise UserError("give --exec or --post, not both: each kind of job needs a group of its own")
    if has_job and group is None:
        flag = "--exec" if post is None else "--post"
        raise UserError(f"{flag} needs --group, which remembers the alerts whose job has succeeded")
    if command is not None and not command.strip():
        raise UserError("the --exec command is empty")
    for flag, value in (("--attempts", attempts), ("--batch", batch), ("--timeout", timeout)):
        if value is not None and not has_job:
            raise UserError(f"{flag} is for --exec or --post")
    if (header or header_file) and post is None:
        raise UserError("--header and --header-file are for --post")
    batch_s, timeout_s = _seconds("--batch", batch), _seconds("--timeout", timeout)
    show = functools.partial(print_alert, as_json=as_json)
    if group is None:
        past = from_beginning or no_follow
        if not no_follow:
            stop_when_unread(sys.stdout, stop)
        for alert in stream_alerts(settings, print_notice, stop, past=past, follow=not no_follow):
            show(alert)
        return
    job: CommandJob | Webhook | None = CommandJob(command, attempts, as_json, timeout_s) if command else None
    if post is not None:
        job = Webhook(
            post,
            header or (),
            header_file or (),
            attempts=attempts,
            timeout_s=timeout_s,
            as_array=bool(batch),
        )
    subscription = Subscription(settings, group, job, show, print_notice, batch_s=batch_s)
    exit_if_frozen()
    subscription.run(stop, follow=not no_follow, http_port=http_port)


def _seconds(flag: str, text: str | None) -> float | None:
    if text is None:
        return None
    if seconds := seconds_in(text.strip()):
        return seconds
    raise UserError(f"{flag} takes a time above zero with its unit, such as 30s or 10m, not {text!r}")
