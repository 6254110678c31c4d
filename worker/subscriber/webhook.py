"""A webhook as a job: the alerts are the body of a POST."""

import base64
import hashlib
import http.client
import re
import threading
import urllib.error
import urllib.parse
import urllib.request
from collections.abc import Iterable, Sequence
from pathlib import Path

from worker.errors import UserError
from worker.subscriber.attempt import AttemptResult, ReceivedAlert

DEFAULT_TIMEOUT_S = 30
_NAME = re.compile(r"[!#$%&'*+.^_`|~0-9A-Za-z-]+")
_VALUE = re.compile(r"[\t -~]+")
_OUR_HEADERS = ("content-length", "idempotency-key", "transfer-encoding")
_MOST_HEADER_BYTES = 64 * 1024


class Webhook:
    """No message shows a header's value, or more of the URL than its host: many a path is a secret."""

    def __init__(
        self,
        url: str,
        headers: Iterable[str] = (),
        header_files: Iterable[str] = (),
        *,
        attempts: int | None = None,
        timeout_s: float | None = None,
        as_array: bool = False,
    ) -> None:
        """`headers` are `Name: value`, and `header_files` are `Name=path`."""
        self.attempts, self.timeout_s = attempts, timeout_s or DEFAULT_TIMEOUT_S
        self._as_array = as_array
        self._url, self._host, login = _parts_of(url)
        self._headers = {"Content-Type": "application/json", "User-Agent": "cdm"} | login
        for header in headers:
            name, value = _split(header, ":", "--header takes 'Name: value'")
            self._headers[name] = _checked(value, f"the value of --header {name}")
        self._files = dict(_split(header, "=", "--header-file takes Name=PATH") for header in header_files)
        self._secret_headers()

    def start(self, alerts: Sequence[ReceivedAlert]) -> "_Post":
        body = b",".join(alert.json for alert in alerts)
        request = urllib.request.Request(
            self._url,
            b"[" + body + b"]" if self._as_array else body,
            self._headers | self._secret_headers() | {"Idempotency-Key": idempotency_key(alerts)},
        )
        return _Post(request, self._host, self.timeout_s)

    def _secret_headers(self) -> dict[str, str]:
        """Read for each attempt, so that a rotated token needs no restart."""
        return {name: _value_in(Path(path), name) for name, path in self._files.items()}


def idempotency_key(alerts: Sequence[ReceivedAlert]) -> str:
    """An alert's own id; for several, or for an id that no header can hold, a hash of the ids."""
    if len(alerts) == 1 and re.fullmatch(r"[!-~]{1,255}", alerts[0].alert.id):
        return alerts[0].alert.id
    ids = "\n".join(sorted(alert.id for alert, _ in alerts))
    return hashlib.blake2b(ids.encode(), digest_size=16).hexdigest()


class _NoRedirects(urllib.request.HTTPRedirectHandler):
    """Following one would hand the secrets to another host, and turn the POST into an empty GET."""

    def redirect_request(self, *_: object) -> None:
        return None


class _Post:
    """In a thread, as the socket's time-out bounds neither a name's look-up nor an answer that trickles."""

    def __init__(self, request: urllib.request.Request, host: str, timeout_s: float) -> None:
        self._outcome = AttemptResult(f"the request to {host} failed")
        self._thread = threading.Thread(target=self._send, args=(request, host, timeout_s), daemon=True)
        self._thread.start()

    def wait(self, seconds: float) -> AttemptResult | None:
        self._thread.join(seconds)
        return None if self._thread.is_alive() else self._outcome

    def cancel(self) -> None:
        """The thread is left to the socket's time-out."""

    def _send(self, request: urllib.request.Request, host: str, timeout_s: float) -> None:
        try:
            urllib.request.build_opener(_NoRedirects).open(request, timeout=timeout_s + 1).close()
            self._outcome = AttemptResult()
        except urllib.error.HTTPError as answer:
            with answer:
                self._outcome = _refused(host, answer.code, answer.headers.get("Retry-After", "").strip())
        except OSError as error:
            self._outcome = AttemptResult(f"cannot reach {host}: {getattr(error, 'reason', error)}")
        except (http.client.HTTPException, ValueError) as error:  # its text could quote the request
            self._outcome = AttemptResult(f"no HTTP answer from {host}: {type(error).__name__}")


def _refused(host: str, status: int, retry_after: str) -> AttemptResult:
    failure = f"{host} answered {status} {http.client.responses.get(status, '')}".rstrip()
    if 300 <= status < 400:
        failure += "; redirects are not followed, so give --post the final URL"
    return AttemptResult(
        failure, retry_after_s=int(retry_after) if re.fullmatch("[0-9]{1,9}", retry_after) else 0
    )


def _parts_of(url: str) -> tuple[str, str, dict[str, str]]:
    """The URL less its login, its host, and the login as a header."""
    try:
        parts = urllib.parse.urlsplit(url.strip())
        usable = parts.scheme in ("http", "https") and parts.hostname and parts.port != 0
    except ValueError:
        usable = False
    if not usable or not re.fullmatch("[!-~]+", url.strip()):
        raise UserError("--post needs an http:// or https:// URL, in ASCII and without spaces")
    login, _, host = parts.netloc.rpartition("@")
    basic = base64.b64encode(urllib.parse.unquote_to_bytes(login if ":" in login else f"{login}:")).decode()
    return parts._replace(netloc=host).geturl(), host, {"Authorization": f"Basic {basic}"} if login else {}


def _split(header: str, separator: str, usage: str) -> tuple[str, str]:
    name, _, rest = (part.strip() for part in header.partition(separator))
    if not rest or not _NAME.fullmatch(name):
        raise UserError(usage)
    if name.lower() in _OUR_HEADERS:
        raise UserError(f"the header {name} is set for each request, and cannot be given")
    return name.title(), rest


def _value_in(path: Path, name: str) -> str:
    # The path is not shown: a slip would put the secret itself in its place.
    try:
        with path.open("rb") as file:
            text = file.read(_MOST_HEADER_BYTES).decode("utf-8-sig", errors="replace")
    except OSError as error:
        raise UserError(f"cannot read the file of --header-file {name}: {error.strerror}") from None
    return _checked(text.strip(), f"the file of --header-file {name}")


def _checked(value: str, what: str) -> str:
    if not _VALUE.fullmatch(value):
        raise UserError(f"{what} must be one line of ASCII text")
    return value
