"""Logs that the settings do not fit the records, in the same way for the worker and for ingest."""

import time
from collections.abc import Iterable

from worker.reading import Problem
from worker.runtime import logs

_REPEAT_S = 60


class MisconfigurationLog:
    """Logs each kind of problem as an error, once a minute for as long as it lasts.

    A misconfigured process raises no alerts, so without these lines its silence would look like good news.
    """

    def __init__(self) -> None:
        self._repeat_at: dict[str, float] = {}

    def report(self, problems: Iterable[Problem], **where: object) -> None:
        """Call it often with the present problems. `where` is added to each line."""
        now = time.monotonic()
        for problem in problems:
            if now >= self._repeat_at.get(problem.kind, now):
                self._repeat_at[problem.kind] = now + _REPEAT_S
                fields = {"kind": problem.kind, "setting": problem.setting, "problem": problem.text}
                logs.error("misconfigured", **where, **fields)
