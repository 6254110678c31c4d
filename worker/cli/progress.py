"""A progress bar on standard error, for commands that may keep the user waiting."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager

from rich.console import Console
from rich.progress import BarColumn, Progress, TaskProgressColumn, TextColumn, TimeRemainingColumn

from worker.terminal import printable


@contextmanager
def progress_bar(description: str) -> Iterator[Callable[[float], None]]:
    """Yields a function to call with the share done, from 0 to 1.

    The bar appears at the first call, so work that turns out to be cached shows nothing. The bar is erased at
    the end, and is shown only if standard error is a terminal.
    """
    console = Console(stderr=True)
    bar = Progress(
        TextColumn("{task.description}", markup=False),
        BarColumn(),
        TaskProgressColumn(),
        TimeRemainingColumn(),
        console=console,
        transient=True,
        redirect_stdout=False,  # or Rich would divert piped output to standard error
    )
    task = bar.add_task(printable(description), total=1.0)

    def report(share: float) -> None:
        if console.is_terminal:
            if bar.finished:  # the caller has begun a second piece of work
                bar.reset(task)
            bar.update(task, completed=share)
            bar.start()

    try:
        yield report
    finally:
        if bar.live.is_started:
            bar.stop()
