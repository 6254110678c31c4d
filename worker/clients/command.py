"""A user's command as a job: the alerts go to its standard input."""

import contextlib
import os
import signal
import subprocess
import sys
import tempfile
from collections.abc import Sequence
from dataclasses import dataclass

from worker.clients.attempt import AttemptResult, Parcel

# Kept from the job, which may itself run `cdm alerts`.
PORT_VARIABLE = "CDM_ALERTS_HTTP_PORT"
_SHELL_REFUSALS = {126: "cannot be executed", 127: "was not found"}


@dataclass(frozen=True)
class CommandJob:
    line: str  # the user's own words, for the shell: nothing of an alert ever goes into it
    attempts: int | None = None  # None: until it succeeds
    to_stderr: bool = False
    timeout_s: float | None = None

    def start(self, alerts: Sequence[Parcel]) -> "_Run":
        # A file, as a pipe would block or break on a command that does not read it.
        with tempfile.TemporaryFile() as stdin:
            # In JSON a line break is only ever white space.
            stdin.writelines(b" ".join(alert.json.splitlines()) + b"\n" for alert in alerts)
            stdin.seek(0)
            stdout = sys.stderr if self.to_stderr else None
            # A time-out must end the shell's children too. Without one, Ctrl-C should still reach them.
            group = None if self.timeout_s is None else 0
            env = {name: value for name, value in os.environ.items() if name != PORT_VARIABLE}
            process = subprocess.Popen(
                self.line, shell=True, stdin=stdin, stdout=stdout, env=env, process_group=group
            )
            return _Run(process)


class _Run:
    def __init__(self, process: subprocess.Popen[bytes]) -> None:
        self._process = process

    def wait(self, seconds: float) -> AttemptResult | None:
        try:
            status = self._process.wait(seconds)
        except subprocess.TimeoutExpired:
            return None
        if status in _SHELL_REFUSALS:
            return AttemptResult(
                f"the --exec command {_SHELL_REFUSALS[status]} (exit status {status})", final=True
            )
        if status == 0:
            return AttemptResult()
        return AttemptResult(f"exit status {status}" if status > 0 else f"signal {-status}")

    def cancel(self) -> None:
        with contextlib.suppress(ProcessLookupError):
            os.killpg(self._process.pid, signal.SIGKILL)
        self._process.wait()
