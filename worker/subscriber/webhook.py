"""A webhook as a job: the alerts go into the body of a POST request."""

import base64
import re
import threading
import urllib.parse
from collections.abc import Callable, Iterable
from pathlib import Path

import msgspec

from worker.errors import UserError
from worker.subscriber.attempt import AttemptResult
from worker.subscriber.bodies import Alerts, Body, idempotency_key
from worker.subscriber.http_post import PostFailed, post_json

DEFAULT_TIMEOUT_S = 30
_HEADER_NAME = re.compile(r"[!#$%&'*+.^_`|~0-9A-Za-z-]+")
_ONE_ASCII_LINE = re.compile(r"[\t -~]+")
_RESERVED_HEADERS = ("content-length", "idempotency-key", "transfer-encoding")
_MOST_SECRET_BYTES = 64 * 1024


class _Token(msgspec.Struct):
    access_token: str


class Webhook:
    """Posts alerts to one URL. Its messages show the URL's host, and never a path, a header or a secret."""

    def __init__(
        self,
        url: str,
        body: Body,
        headers: Iterable[str] = (),
        header_files: Iterable[str] = (),
        secret_file: Path | None = None,
        *,
        attempts: int | None = None,
        timeout_s: float | None = None,
    ) -> None:
        """`headers` are `Name: value`, and `header_files` are `Name=path`."""
        if body.secret and secret_file is None:
            raise UserError(f"this --body needs --body-secret-file, the file that holds {body.secret}")
        if secret_file is not None and not body.secret:
            raise UserError("--body-secret-file is for --body pagerduty, or a template that has {{secret}}")
        self.attempts, self.timeout_s = attempts, timeout_s or DEFAULT_TIMEOUT_S
        self._body, self._secret_file = body, secret_file
        self._url, self._login = _split_login(url)
        self._headers: dict[str, str] = {}
        for header in headers:
            name, value = _split_header(header, ":", "--header takes 'Name: value'")
            self._headers[name] = _one_line(value, f"the value of --header {name}")
        self._files = dict(
            _split_header(given, "=", "--header-file takes Name=PATH") for given in header_files
        )
        self._read_secrets()  # so that a bad file fails now, and not at the first alert

    def start(self, alerts: Alerts) -> "_RunningPost":
        headers, secret = self._read_secrets()
        return _RunningPost(lambda: self._post(alerts, headers, secret))

    def _read_secrets(self) -> tuple[dict[str, str], str]:
        """The headers and the body's secret. They are read for each attempt, so that they can be rotated."""
        from_files = {
            name: _secret_in(Path(path), f"--header-file {name}") for name, path in self._files.items()
        }
        secret = _secret_in(self._secret_file, "--body-secret-file") if self._secret_file else ""
        return self._headers | from_files, secret

    def _post(self, alerts: Alerts, headers: dict[str, str], secret: str) -> None:
        if self._login and "Authorization" not in headers:
            headers = headers | {"Authorization": self._authorization(*self._login, headers)}
        headers = headers | {"Idempotency-Key": idempotency_key(alerts)}
        try:
            self._send(self._url.geturl(), self._body.build(alerts, secret), headers, secret)
        except PostFailed as failure:
            if failure.status is None or failure.status != self._body.repeat_status:
                raise

    def _authorization(self, user: bytes, password: bytes, headers: dict[str, str]) -> str:
        """Basic authentication, or a new token from a receiver that wants one. Airflow's last only a day."""
        if self._body.token_path is None or self._body.token_path[0] not in self._url.path:
            return f"Basic {base64.b64encode(user + b':' + password).decode()}"
        api, token_path = self._body.token_path
        url = self._url._replace(path=self._url.path.partition(api)[0] + token_path, query="").geturl()
        login = {"username": user.decode(errors="replace"), "password": password.decode(errors="replace")}
        try:
            return f"Bearer {msgspec.json.decode(self._send(url, login, headers), type=_Token).access_token}"
        except PostFailed as failure:
            raise PostFailed(f"cannot log in: {failure}", retry_after_s=failure.retry_after_s) from None
        except ValueError:
            raise PostFailed(f"cannot log in: the answer of {self._url.netloc} has no token") from None

    def _send(self, url: str, body: object, headers: dict[str, str], secret: str = "") -> bytes:
        secrets = [secret, *(part.decode(errors="replace") for part in self._login or ())]
        # The job's own time-out comes first. The socket's only ends the thread of an abandoned attempt.
        return post_json(url, body, headers, self.timeout_s + 1, secrets)


class _RunningPost:
    """Posts in a thread, because a socket's time-out limits neither a DNS look-up nor a slow answer."""

    def __init__(self, post: Callable[[], None]) -> None:
        self._result = AttemptResult("the request failed")
        self._thread = threading.Thread(target=self._run, args=(post,), daemon=True)
        self._thread.start()

    def wait(self, seconds: float) -> AttemptResult | None:
        self._thread.join(seconds)
        return None if self._thread.is_alive() else self._result

    def cancel(self) -> None:
        """Does nothing: a thread cannot be killed, and this one ends at the socket's time-out."""

    def _run(self, post: Callable[[], None]) -> None:
        try:
            post()
            self._result = AttemptResult()
        except PostFailed as failure:
            self._result = AttemptResult(str(failure), retry_after_s=failure.retry_after_s)


def _split_login(url: str) -> tuple[urllib.parse.SplitResult, tuple[bytes, bytes] | None]:
    """The URL without its login, and the login's user and password if it has one."""
    try:
        parts = urllib.parse.urlsplit(url.strip())
        usable = parts.scheme in ("http", "https") and parts.hostname and parts.port != 0
    except ValueError:
        usable = False
    if not usable or not re.fullmatch("[!-~]+", url.strip()):
        raise UserError("--post needs an http:// or https:// URL, in ASCII and without spaces")
    login, _, host = parts.netloc.rpartition("@")
    user, _, password = map(urllib.parse.unquote_to_bytes, login.partition(":"))
    return parts._replace(netloc=host), (user, password) if login else None


def _split_header(header: str, separator: str, usage: str) -> tuple[str, str]:
    name, _, rest = (part.strip() for part in header.partition(separator))
    if not rest or not _HEADER_NAME.fullmatch(name):
        raise UserError(usage)
    if name.lower() in _RESERVED_HEADERS:
        raise UserError(f"the header {name} is set for each request, and cannot be given")
    return name.title(), rest


def _secret_in(path: Path, flag: str) -> str:
    # The path is not shown, because a user may have given the secret itself by mistake.
    try:
        with path.open("rb") as file:
            text = file.read(_MOST_SECRET_BYTES).decode("utf-8-sig", errors="replace")
    except OSError as error:
        raise UserError(f"cannot read the file of {flag}: {error.strerror}") from None
    return _one_line(text.strip(), f"the file of {flag}")


def _one_line(value: str, what: str) -> str:
    if not _ONE_ASCII_LINE.fullmatch(value):
        raise UserError(f"{what} must be one line of ASCII text")
    return value
