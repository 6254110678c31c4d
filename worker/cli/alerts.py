"""`cdm alerts`."""

import functools
import sys
from pathlib import Path
from typing import Annotated

import typer

from cdm.drift import KINDS, Kind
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
        bool, typer.Option("--from-beginning", help="Start with the oldest alert, not the next new one.")
    ] = False,
    no_follow: Annotated[
        bool, typer.Option("--no-follow", help="Handle the existing alerts, then exit.")
    ] = False,
    kind: Annotated[
        list[str] | None,
        typer.Option(
            metavar="K",
            help="Take only this kind: drift, budget, shares or break. May be repeated. "
            "Unset: every kind, but --exec and --post get no breaks.",
        ),
    ] = None,
    group: Annotated[
        str | None, typer.Option(metavar="G", help="Continue where this consumer group left off.")
    ] = None,
    command: Annotated[
        str | None,
        typer.Option("--exec", metavar="CMD", help="Run this command with each alert on its standard input."),
    ] = None,
    post: Annotated[str | None, typer.Option(metavar="URL", help="Post each alert to this URL.")] = None,
    body: Annotated[
        str | None,
        typer.Option(
            metavar="NAME_OR_FILE",
            help="Post the body that airflow, github, slack, pagerduty or alertmanager needs, "
            "or fill in a JSON template. Unset: the alert itself.",
        ),
    ] = None,
    body_secret_file: Annotated[
        Path | None,
        typer.Option(
            metavar="PATH",
            readable=False,
            help="A file with PagerDuty's routing key, or a template's secret.",
        ),
    ] = None,
    header: Annotated[
        list[str] | None, typer.Option(metavar="'NAME: VALUE'", help="A header to post. May be repeated.")
    ] = None,
    header_file: Annotated[
        list[str] | None,
        typer.Option(metavar="NAME=PATH", help="A header whose value is secret, and is read from a file."),
    ] = None,
    batch: Annotated[
        str | None,
        typer.Option(metavar="10m", help="Run one job for all the alerts that come within this time."),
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
    """Print alerts, or run a command or call a webhook for each."""
    stop = stop_on_signal()
    from worker.cli.alert_text import print_alert
    from worker.runtime.watchdog import exit_if_frozen
    from worker.subscriber.alerts_topic import stop_when_unread, stream_alerts
    from worker.subscriber.bodies import ALERT_ARRAY, ONE_ALERT
    from worker.subscriber.body_template import load_body
    from worker.subscriber.subscription import Subscription
    from worker.subscriber.webhook import Webhook
    from worker.terminal import print_notice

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
    if (header or header_file or body is not None or body_secret_file) and post is None:
        raise UserError("--body, --body-secret-file, --header and --header-file are for --post")
    kinds = _kinds(kind or [], has_job)
    batch_s, timeout_s = _seconds("--batch", batch), _seconds("--timeout", timeout)
    show = functools.partial(print_alert, as_json=as_json)
    if group is None:
        past = from_beginning or no_follow
        if not no_follow:
            stop_when_unread(sys.stdout, stop)
        for alert in stream_alerts(settings, print_notice, stop, past=past, follow=not no_follow):
            if alert.kind in kinds:
                show(alert)
        return
    job: CommandJob | Webhook | None = CommandJob(command, attempts, as_json, timeout_s) if command else None
    if post is not None:
        job = Webhook(
            post,
            load_body(body) if body is not None else ALERT_ARRAY if batch else ONE_ALERT,
            header or (),
            header_file or (),
            body_secret_file,
            attempts=attempts,
            timeout_s=timeout_s,
        )
    subscription = Subscription(settings, group, job, show, print_notice, kinds=kinds, batch_s=batch_s)
    exit_if_frozen()
    subscription.run(stop, follow=not no_follow, http_port=http_port)


def _kinds(given: list[str], has_job: bool) -> list[Kind]:
    """By default a job gets no breaks: most jobs retrain, and a model should not learn from broken data."""
    named = {name.strip().lower() for names in given for name in names.split(",")}
    if unknown := sorted(named.difference(KINDS)):
        raise UserError(f"--kind takes {', '.join(KINDS[:-1])} or {KINDS[-1]}, not {unknown[0]!r}")
    return [kind for kind in KINDS if (kind in named if named else kind != "break" or not has_job)]


def _seconds(flag: str, text: str | None) -> float | None:
    if text is None:
        return None
    if seconds := seconds_in(text.strip()):
        return seconds
    raise UserError(f"{flag} takes a time above zero with its unit, such as 30s or 10m, not {text!r}")
