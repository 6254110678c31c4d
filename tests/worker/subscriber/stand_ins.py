"""Stand-ins for the tools that `--body` knows. Each refuses what the tool's API description does not allow.

The limits come from GitHub's OpenAPI description of repository dispatches, PagerDuty's of the Events API v2
and its guide to sending events, Slack's guides to incoming webhooks and to formatting, Alertmanager's
api/v2/openapi.yaml, and Airflow 3's TriggerDAGRunPostBody. `make compat` tries the last two for real.
"""

import json

import jsonschema

from tests.integration.clients.subscribers.receiver import Answer


def _object(required, optional=None, **more):
    return {"type": "object", "properties": required | (optional or {}), "required": [*required], **more}


def _text(most=None):
    return {"type": "string", "minLength": 1} | ({"maxLength": most} if most else {})


_CLOSED = {"additionalProperties": False}
_RFC_3339 = {"type": "string", "pattern": r"^\d{4}-\d\d-\d\dT\d\d:\d\d:\d\d(\.\d+)?(Z|[+-]\d\d:\d\d)$"}
_LABEL_SET = {
    "type": "object",
    "propertyNames": {"pattern": "^[a-zA-Z_][a-zA-Z0-9_]*$"},
    "additionalProperties": {"type": "string"},
}
_AIRFLOW = _object(
    {"logical_date": {"anyOf": [{"type": "null"}, _RFC_3339]}},
    {"dag_run_id": _text(250) | {"pattern": "^[A-Za-z0-9_.~:+-]+$"}, "conf": {"type": "object"}},
    **_CLOSED,
)
_GITHUB = _object(
    {"event_type": _text(100)}, {"client_payload": {"type": "object", "maxProperties": 10}}, **_CLOSED
)
_SLACK = _object(
    {"text": _text(40_000)},
    {name: {"type": "boolean"} for name in ("mrkdwn", "unfurl_links", "unfurl_media")},
    **_CLOSED,
)
_PAGERDUTY = _object(
    {
        "routing_key": _text(32),
        "event_action": {"enum": ["trigger", "acknowledge", "resolve"]},
        "payload": _object(
            {
                "summary": _text(1024),
                "severity": {"enum": ["critical", "warning", "error", "info"]},
                "source": _text(),
            },
            {"class": _text(), "custom_details": {"type": "object"}, "timestamp": _RFC_3339},
            **_CLOSED,
        ),
    },
    {"dedup_key": _text(255), "client": _text()},
    **_CLOSED,
)
_ALERTMANAGER = {
    "type": "array",
    "items": _object(
        {"labels": _LABEL_SET}, {"annotations": _LABEL_SET, "startsAt": _RFC_3339, "endsAt": _RFC_3339}
    ),
}


def _stand_in(schema, accepted, refused, most_bytes=2**30):
    def respond(request):
        if error := next(jsonschema.Draft202012Validator(schema).iter_errors(request.body), None):
            return Answer(refused, body=error.message[-200:])
        size = len(json.dumps(request.body, ensure_ascii=False, separators=(",", ":")).encode())
        return accepted if size < most_bytes else Answer(refused, body="too large")

    return respond


STAND_INS = {
    "airflow": _stand_in(_AIRFLOW, 200, 422),
    "github": _stand_in(_GITHUB, 204, 422, 64_000),
    "slack": _stand_in(_SLACK, 200, 400),
    "pagerduty": _stand_in(_PAGERDUTY, 202, 400, 512_000),
    "alertmanager": _stand_in(_ALERTMANAGER, 200, 400),
}
