"""A user's command as a job: the alerts go to its standard input."""

import contextlib
import os
import signal
import subprocess
import sys
import tempfile
from collections.abc import Sequence
from dataclasses import dataclass

from worker.subscriber.attempt import AttemptResult, ReceivedAlert

# Removed from the job's environment: a job that runs `cdm alerts` itself would try to open the same port.
PORT_VARIABLE = "CDM_ALERTS_HTTP_PORT"
_SHELL_ERRORS = {126: "cannot be executed", 127: "was not found"}


@dataclass(frozen=True)
class CommandJob:
    line: str  # runs in the shell as the user wrote it; no part of an alert is ever inserted
    attempts: int | None = None  # None retries until the command succeeds
    to_stderr: bool = False
    timeout_s: float | None = None

    def start(self, alerts: Sequence[ReceivedAlert]) -> "_RunningCommand":
        # Standard input is a file, because a pipe would block or break if the command did not read it.
        with tempfile.TemporaryFile() as stdin:
            # One line for each alert. A raw line break in JSON is always white space, so it can be replaced.
            stdin.writelines(b" ".join(alert.json.splitlines()) + b"\n" for alert in alerts)
            stdin.seek(0)
            stdout = sys.stderr if self.to_stderr else None
            # With a time-out, the command gets its own process group, so that its children can be killed
            # too. Without one it stays in ours, where Ctrl-C reaches it.
            group = None if self.timeout_s is None else 0
            env = {name: value for name, value in os.environ.items() if name != PORT_VARIABLE}
            process = subprocess.Popen(
                self.line, shell=True, stdin=stdin, stdout=stdout, env=env, process_group=group
            )
            return _RunningCommand(process)


class _RunningCommand:
    def __init__(self, process: subprocess.Popen[bytes]) -> None:
        self._process = process

    def wait(self, seconds: float) -> AttemptResult | None:
        try:
            status = self._process.wait(seconds)
        except subprocess.TimeoutExpired:
            return None
        if status in _SHELL_ERRORS:
            return AttemptResult(
                f"the --exec command {_SHELL_ERRORS[status]} (exit status {status})", final=True
            )
        if status == 0:
            return AttemptResult()
        return AttemptResult(f"exit status {status}" if status > 0 else f"signal {-status}")

    def cancel(self) -> None:
        with contextlib.suppress(ProcessLookupError):
            os.killpg(self._process.pid, signal.SIGKILL)
        self._process.wait()
