"""Sends one POST request, and explains a failure without showing a secret."""

import email.utils
import http.client
import math
import re
import time
import urllib.error
import urllib.parse
import urllib.request
from collections.abc import Iterable, Mapping
from email.message import Message as HttpHeaders

import msgspec

_MOST_ANSWER_BYTES = 64 * 1024
_MOST_REASON_CHARACTERS = 400
# Hiding shorter text, such as the "api" of a path, would garble the receiver's reason and protect nothing.
_SHORTEST_SECRET, _SHORTEST_SECRET_PART = 4, 8


class PostFailed(Exception):
    def __init__(self, message: str, status: int | None = None, retry_after_s: float = 0) -> None:
        super().__init__(message)
        self.status, self.retry_after_s = status, retry_after_s


class _NoRedirects(urllib.request.HTTPRedirectHandler):
    """Refuses redirects, which would give the secrets to another host, and turn the POST into a GET."""

    def redirect_request(self, *_: object) -> None:
        return None


def post_json(
    url: str, body: object, headers: Mapping[str, str], timeout_s: float, secrets: Iterable[str]
) -> bytes:
    """Returns the start of a 2xx answer's body, or raises PostFailed.

    The failure quotes the receiver's answer, but hides `secrets`, the headers' values and the URL's path and
    query in it. A path is often a secret, as in Slack's webhooks.
    """
    parts = urllib.parse.urlsplit(url)
    standard = {"Content-Type": "application/json", "User-Agent": "cdm"}
    request = urllib.request.Request(url, msgspec.json.encode(body), {**standard, **headers})
    try:
        with urllib.request.build_opener(_NoRedirects).open(request, timeout=timeout_s) as answer:
            return _start_of(answer)
    except urllib.error.HTTPError as answer:
        with answer:
            reason = _reason(_start_of(answer), [*secrets, *headers.values(), parts.path, parts.query])
        if 300 <= answer.code < 400:
            reason = "redirects are not followed, so give --post the final URL"
        status = f"{answer.code} {http.client.responses.get(answer.code, '')}".rstrip()
        message = f"{parts.netloc} answered {status}{': ' if reason else ''}{reason}"
        raise PostFailed(message, answer.code, _retry_after_s(answer.headers)) from None
    except OSError as error:
        raise PostFailed(f"cannot reach {parts.netloc}: {getattr(error, 'reason', error)}") from None
    except (http.client.HTTPException, ValueError) as error:  # its own message could quote the request
        raise PostFailed(f"no HTTP answer from {parts.netloc}: {type(error).__name__}") from None


def _start_of(answer: http.client.HTTPResponse | urllib.error.HTTPError) -> bytes:
    """The start of an answer's body. A read error is ignored, as the status has decided the result."""
    try:
        return answer.read(_MOST_ANSWER_BYTES)
    except (OSError, http.client.HTTPException):
        return b""


def _reason(answer: bytes, secrets: Iterable[str]) -> str:
    """The answer as one short line. Receivers may quote the request, so each part of a secret is hidden."""
    spellings = {
        spelling
        for secret in secrets
        for spelling in (secret, urllib.parse.unquote(secret), msgspec.json.encode(secret).decode()[1:-1])
        if len(spelling) >= _SHORTEST_SECRET
    }
    parts = {part for spelling in spellings for part in re.split(r"[\s/?&=:]", spelling)}
    text = answer.decode(errors="replace").replace("\\/", "/")
    for secret in sorted(spellings | {p for p in parts if len(p) >= _SHORTEST_SECRET_PART}, key=len)[::-1]:
        text = text.replace(secret, "[hidden]")
    text = " ".join(text.split())
    return text if len(text) <= _MOST_REASON_CHARACTERS else f"{text[:_MOST_REASON_CHARACTERS]}…"


def _retry_after_s(headers: HttpHeaders) -> float:
    """The wait that Retry-After asks for, in seconds or as a date. A date is by the receiver's own clock."""
    value = headers.get("Retry-After", "").strip()
    if re.fullmatch("[0-9]{1,9}", value):
        return int(value)
    if (until := _http_date(value)) is None:
        return 0
    return max(0, math.ceil(until - (_http_date(headers.get("Date", "")) or time.time())))


def _http_date(text: str) -> float | None:
    try:
        parsed = email.utils.parsedate_tz(text)
        return None if parsed is None else email.utils.mktime_tz(parsed)
    except (ValueError, OverflowError):
        return None
