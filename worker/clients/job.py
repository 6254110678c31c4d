"""A user's command, run for one alert until it succeeds."""

import subprocess
import sys
import tempfile
import time
from dataclasses import dataclass

from worker.clients import Notify
from worker.errors import UserError

FIRST_BACKOFF_S = 1
LONGEST_BACKOFF_S = 300
_SHELL_REFUSALS = {126: "cannot be executed", 127: "was not found"}


@dataclass(frozen=True)
class Command:
    line: str  # the user's own words, for the shell: nothing of an alert ever goes into it
    attempts: int | None = None  # None: until it succeeds
    to_stderr: bool = False


class Job:
    """Never blocks for long, so that its caller can keep its place in the consumer group."""

    def __init__(self, command: Command, alert: bytes, name: str, notify: Notify) -> None:
        self.succeeded = False
        self._command = command
        self._alert = alert
        self._name = name
        self._notify = notify
        self._process: subprocess.Popen[bytes] | None = None
        self._failures = 0
        self._due = time.monotonic()

    def advance(self, seconds: float) -> None:
        """Starts an attempt if one is due, and waits for it that long at most."""
        if self._process is None and not self.succeeded and time.monotonic() >= self._due:
            self._process = self._start()
        if self._process is None:
            time.sleep(seconds)
        else:
            self.finish_attempt(seconds)

    def finish_attempt(self, timeout: float | None = None) -> None:
        """Waits for the running attempt, if there is one."""
        if self._process is None:
            return
        try:
            status = self._process.wait(timeout)
        except subprocess.TimeoutExpired:
            return
        self._process = None
        self.succeeded = status == 0
        if not self.succeeded:
            self._failed(status)

    def _start(self) -> subprocess.Popen[bytes]:
        # A file, as a pipe would block or break on a command that does not read it.
        with tempfile.TemporaryFile() as stdin:
            stdin.write(self._alert + b"\n")
            stdin.seek(0)
            stdout = sys.stderr if self._command.to_stderr else None
            return subprocess.Popen(self._command.line, shell=True, stdin=stdin, stdout=stdout)

    def _failed(self, status: int) -> None:
        self._failures += 1
        kept = f"{self._name} stays unhandled, for the next run"
        if status in _SHELL_REFUSALS:
            raise UserError(f"the --exec command {_SHELL_REFUSALS[status]} (exit status {status}): {kept}")
        how = f"exit status {status}" if status > 0 else f"signal {-status}"
        if self._failures == self._command.attempts:
            raise UserError(f"the last of {self._failures} attempts failed ({how}): {kept}")
        backoff = min(FIRST_BACKOFF_S * 2 ** (self._failures - 1), LONGEST_BACKOFF_S)
        self._due = time.monotonic() + backoff
        self._notify(f"the job for {self._name} failed ({how}); next attempt in {backoff} s")
