"""The JSON bodies that `cdm alerts --post` sends: the alert itself, or the form that a known tool needs."""

import hashlib
import re
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from datetime import UTC, datetime, timedelta

import msgspec

from cdm.drift import Kind
from worker.subscriber.attempt import ReceivedAlert
from worker.terminal import printable
from worker.wire.alerts import Alert

Alerts = Sequence[ReceivedAlert]

_MOST_URGENT_FIRST: tuple[Kind, ...] = ("break", "budget", "shares", "drift")
_SEVERITY: dict[Kind, str] = {"break": "critical", "budget": "error", "shares": "warning", "drift": "warning"}
# GitHub refuses a payload of 64 KB, and PagerDuty an event of over 512 KB.
_MOST_LISTED_BYTES = 48_000
# PagerDuty's limit for a summary.
_MOST_SUMMARY_BYTES = 1024
_MOST_SLACK_LINES = 10
# Slack reads these three characters as the markup of links and of mentions such as <!channel>.
_SLACK_ESCAPES = str.maketrans({"&": "&amp;", "<": "&lt;", ">": "&gt;"})
# Alertmanager resolves an alert that is not sent again after 5 minutes, which a group's next notification
# can miss. Our alerts are sent once, so each states its own end.
_ACTIVE_FOR = timedelta(hours=1)


@dataclass(frozen=True)
class Body:
    """How to post a batch of alerts to one kind of receiver."""

    build: Callable[[Alerts, str], object]
    """Makes the body from the alerts and the secret of --body-secret-file."""
    secret: str | None = None
    """What the secret is, for messages. None if the body has none."""
    repeat_status: int | None = None
    """The HTTP status with which the receiver says that it already has this request. It counts as success."""
    token_path: tuple[str, str] | None = None
    """For a receiver that exchanges a login for a token: the API's path prefix, and the token's path."""


def idempotency_key(alerts: Alerts) -> str:
    """A single alert's id. For a batch, or an id that is unsafe in a header or a name, a hash of the ids."""
    ids = sorted(alert.id for alert, _ in alerts)
    if len(ids) == 1 and re.fullmatch(r"[!-~]{1,255}", ids[0]):
        return ids[0]
    return hashlib.blake2b("\n".join(ids).encode(), digest_size=16).hexdigest()


def by_urgency(alerts: Alerts) -> list[ReceivedAlert]:
    """The alerts with the most urgent kind first, and within a kind the newest first."""
    newest_first = alerts[::-1]
    return sorted(newest_first, key=lambda received: _MOST_URGENT_FIRST.index(received.alert.kind))


def as_json(alerts: Alerts) -> list[msgspec.Raw]:
    return [msgspec.Raw(json) for _, json in alerts]


def batch_summary(alerts: Alerts) -> str:
    """The summary of the most urgent alert, with the number of other alerts."""
    return _summary(by_urgency(alerts)[0].alert) + _and_more(len(alerts) - 1)


def _summary(alert: Alert) -> str:
    """The alert's summary on one line. Alerts from releases before 0.3 have none, so one is made for them."""
    moved = "; ".join(map(str, alert.features))
    text = printable(alert.summary or f"Class '{alert.label}' has drifted{': ' if moved else ''}{moved}.")
    room = _MOST_SUMMARY_BYTES - 64  # leaves room for _and_more
    return text if len(text.encode()) <= room else text.encode()[:room].decode(errors="ignore") + "…"


def _and_more(count: int) -> str:
    return f" (and {count} more alert{'s' if count > 1 else ''})" if count else ""


def _details(alerts: Alerts) -> dict[str, object]:
    """The batch for a receiver that limits a body's size: the most urgent alerts that fit, and the count."""
    listed, size = [], 0
    for received in by_urgency(alerts):
        if (size := size + len(received.json)) > _MOST_LISTED_BYTES:
            break
        listed.append(received)
    return {"summary": batch_summary(alerts), "count": len(alerts), "alerts": as_json(listed)}


def _airflow(alerts: Alerts, _: str) -> object:
    """A DAG run of Airflow 3. Its id comes from the alerts, so posting twice cannot start two runs."""
    return {
        "dag_run_id": f"cdm-{idempotency_key(alerts)}",
        "logical_date": None,
        "conf": {"alerts": as_json(alerts)},
    }


def _github(alerts: Alerts, _: str) -> object:
    """A repository dispatch event."""
    return {"event_type": "cdm-alert", "client_payload": {"id": idempotency_key(alerts), **_details(alerts)}}


def _slack(alerts: Alerts, _: str) -> object:
    """A message for an incoming webhook, with a line for each alert, and with all formatting turned off."""
    shown = by_urgency(alerts)[:_MOST_SLACK_LINES]
    text = "\n".join(f"{alert.kind.upper()}: {_summary(alert)}" for alert, _ in shown)
    return {
        "text": text.translate(_SLACK_ESCAPES) + _and_more(len(alerts) - len(shown)),
        "mrkdwn": False,
        "unfurl_links": False,
        "unfurl_media": False,
    }


def _pagerduty(alerts: Alerts, routing_key: str) -> object:
    """A trigger of the Events API v2."""
    first = by_urgency(alerts)[0].alert
    return {
        "routing_key": routing_key,
        "event_action": "trigger",
        "dedup_key": idempotency_key(alerts),
        "client": "cdm",
        "payload": {
            "summary": batch_summary(alerts),
            "severity": _SEVERITY[first.kind],
            "source": first.topic or "cdm",
            "class": first.kind,
            "custom_details": _details(alerts),
        },
    }


def _alertmanager(alerts: Alerts, _: str) -> object:
    """Alerts of the API v2. The `id` label makes a class's second alert a new one, and a repeat the same."""
    now = datetime.now(UTC)  # not the event time: an alert from a backlog would arrive already resolved
    return [
        {
            "labels": {
                "alertname": f"Cdm{alert.kind.title()}",
                "severity": _SEVERITY[alert.kind],
                "kind": alert.kind,
                "class": alert.label,
                "topic": alert.topic,
                "id": alert.id,
                **({"model_version": alert.model_version} if alert.model_version else {}),
            },
            "annotations": {"summary": _summary(alert)},
            "startsAt": now,
            "endsAt": now + _ACTIVE_FOR,
        }
        for alert, _ in alerts
    ]


ONE_ALERT = Body(lambda alerts, _: as_json(alerts)[0])
ALERT_ARRAY = Body(lambda alerts, _: as_json(alerts))
NAMED_BODIES = {
    "airflow": Body(_airflow, repeat_status=409, token_path=("/api/v2/", "/auth/token")),
    "github": Body(_github),
    "slack": Body(_slack),
    "pagerduty": Body(_pagerduty, secret="PagerDuty's routing key"),
    "alertmanager": Body(_alertmanager),
}
