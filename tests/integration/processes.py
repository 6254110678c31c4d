"""Runs `cdm` commands as a user would: in processes of their own, set up by variables."""

import json
import os
import signal
import subprocess
import sys
from pathlib import Path

from tests.integration.waiting import DEADLINE_S, wait_for

ROOT = Path(__file__).parent.parent.parent


def environment(settings=None, **variables):
    """This process's environment, with `settings` in place of whatever the developer has set."""
    env = {k: v for k, v in os.environ.items() if not k.startswith("CDM_") or k == "CDM_CACHE_DIR"}
    env |= {"PYTHONPATH": str(ROOT), "COLUMNS": "200", "OMP_NUM_THREADS": "1", "OPENBLAS_NUM_THREADS": "1"}
    env.pop("FORCE_COLOR", None)
    for name, value in settings.model_dump(exclude_unset=True, exclude_none=True).items() if settings else ():
        if name == "kafka":
            for key, secret in value.items():
                spelled = key.replace("_", "__").replace(".", "_").upper()
                env[f"CDM_KAFKA_{spelled}"] = secret.get_secret_value()
        else:
            env[f"CDM_{name.upper()}"] = ",".join(value) if isinstance(value, tuple) else str(value)
    return env | {name: str(value) for name, value in variables.items()}


class Process:
    """Its output goes to files, so that it never blocks on a full pipe and can be read at any time."""

    def __init__(self, command, env, folder, name):
        self.command = [str(word) for word in command]
        self._out, self._err = folder / f"{name}.out", folder / f"{name}.err"
        with self._out.open("w") as out, self._err.open("w") as err:
            self.popen = subprocess.Popen(
                self.command, env=env, cwd=folder, stdin=subprocess.DEVNULL, stdout=out, stderr=err
            )

    @property
    def stdout(self):
        return self._out.read_text(errors="replace")

    @property
    def stderr(self):
        return self._err.read_text(errors="replace")

    @property
    def returncode(self):
        return self.popen.poll()

    def json(self):
        return [json.loads(line) for line in self.stdout.splitlines()]

    def wait(self, timeout=DEADLINE_S):
        try:
            return self.popen.wait(timeout)
        except subprocess.TimeoutExpired:
            raise AssertionError(f"still running after {timeout} s: {self}") from None

    def wait_for_output(self, text):
        def printed():
            exited = self.returncode is not None
            found = text in self.stdout + self.stderr
            assert found or not exited, f"exited without printing {text!r}: {self}"
            return found

        wait_for(printed, f"{text!r} from {self.command}")

    def assert_running(self):
        assert self.returncode is None, f"exited with {self.returncode}: {self}"

    def signal(self, number):
        self.popen.send_signal(number)

    def stop(self):
        """SIGTERM; returns the exit status."""
        self.signal(signal.SIGTERM)
        return self.wait()

    def kill(self):
        self.popen.kill()
        self.popen.wait()

    def __str__(self):
        return f"{self.command}\n{self.stdout[-2000:]}\n{self.stderr[-4000:]}"


class Cdm:
    """A context manager that kills what it started. `folder` is the commands' working directory."""

    def __init__(self, folder):
        self.folder = folder
        self.processes = []

    def spawn(self, *command, settings=None, env=None):
        """Starts any program."""
        name = f"process-{len(self.processes)}"
        self.processes.append(Process(command, environment(settings, **env or {}), self.folder, name))
        return self.processes[-1]

    def start(self, *arguments, settings=None, env=None):
        return self.spawn(sys.executable, "-m", "worker", *arguments, settings=settings, env=env)

    def run(self, *arguments, settings=None, env=None, status=0):
        """Runs a command to its end, which must come with `status` and without a traceback."""
        process = self.start(*arguments, settings=settings, env=env)
        assert process.wait() == status, str(process)
        assert "Traceback" not in process.stderr, str(process)
        return process

    def worker(self, settings, env=None):
        return self.start("worker", settings=settings, env=env)

    def __enter__(self):
        return self

    def __exit__(self, *_):
        for process in self.processes:
            process.kill()
