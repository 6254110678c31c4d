"""Deadlines of our own on the client's blocking calls, some of which outlast any time-out they are given.

Such a call runs in a thread, while its caller stays free to say what it waits for, to stop, or to give up.
"""

import concurrent.futures
import contextlib
import contextvars
import sys
import threading
import time
import warnings
from collections.abc import Callable, Iterator
from concurrent.futures import Future
from typing import Any, TypeVar

from confluent_kafka import KafkaException

from worker.errors import UserError
from worker.kafka.errors import Overdue
from worker.terminal import printable

Answer = TypeVar("Answer")
Client = TypeVar("Client")

# Added to a call's own time-out, so that the client's error, which knows more, normally comes first.
SLACK_S: float = 5
# A call that never returns keeps a thread and a client, which only the end of the process frees.
MOST_ABANDONED = 40
_CLOSE_S = 5
_TICK_S = 0.05
_SAY_AFTER_S, _SAY_EVERY_S = 5, 30

# A producer that is closed after a failure tries to abort, and would print that this failed too.
warnings.filterwarnings("ignore", "Producer .* during close", RuntimeWarning)


class Wait:
    """Times a wait of at most `limit` seconds. `what` completes "waiting for …". Call `tick` often."""

    def __init__(self, what: str, limit: float) -> None:
        self.what, self.limit = what, limit
        self.seconds = 0.0
        self._ticked, self._say_at = time.monotonic(), _SAY_AFTER_S

    def tick(self) -> None:
        """Raises `Overdue` past the limit, and whatever the observer raises."""
        self.count()
        _observer.get()(self)
        if self.seconds > self.limit:
            raise Overdue(f"gave up after {self.seconds:.0f} s of waiting for {self.what}")

    def is_news(self) -> bool:
        """Whether to report the wait now: first after a few seconds, and then twice a minute."""
        if self.seconds < self._say_at:
            return False
        self._say_at = int(self.seconds) + _SAY_EVERY_S
        return True

    def count(self) -> None:
        """Adds the time since the last call, capped so that a suspension of the process is not counted."""
        now = time.monotonic()
        self.seconds += min(now - self._ticked, _SAY_AFTER_S)
        self._ticked = now


def say(wait: Wait) -> None:
    """The default observer, which reports a long wait on standard error."""
    if wait.is_news():
        print(f"cdm: waiting for {printable(wait.what)}", file=sys.stderr, flush=True)


_observer = contextvars.ContextVar[Callable[[Wait], None]]("observer", default=say)


@contextlib.contextmanager
def observed(observer: Callable[[Wait], None]) -> Iterator[None]:
    """Every wait of this thread within the block calls `observer` often, which may raise to end it."""
    token = _observer.set(observer)
    try:
        yield
    finally:
        _observer.reset(token)


def result(what: str, timeout: float, future: Future[Answer]) -> Answer:
    """Waits for the result of a request that was made with `timeout`. Raises `Overdue` soon after that."""
    wait = Wait(what, timeout + SLACK_S)
    while not concurrent.futures.wait([future], _TICK_S).done:
        wait.tick()
    return future.result()


def call(what: str, timeout: float, method: Callable[..., Answer], /, *args: Any, **kwargs: Any) -> Answer:
    """Calls a client's `method` in a thread. Raises `Overdue` if it has not returned soon after `timeout`.

    An abandoned call may still take effect, and the client may then only be closed.
    A consumer admits one thread at a time, so its own callbacks cannot call it this way.
    """
    if (count := abandoned()) >= MOST_ABANDONED:
        raise UserError(f"{count} calls to the Kafka client have never returned: start the process again")
    running = _Call(method, args, kwargs)
    with running.abandoned_if_unfinished():
        answer: Answer = result(what, timeout, running.future)
    return answer


def close(client: Any) -> None:
    """Closes a consumer, producer or admin client, or after a few seconds leaves it to close by itself."""
    method = getattr(client, "close", None) or (lambda: client.__exit__(None, None, None))
    with _lock:
        for running in _abandoned:
            if running.client is client:
                running.afterwards = method
                return
    running = _Call(method, (), {})
    with running.abandoned_if_unfinished():
        if concurrent.futures.wait([running.future], _CLOSE_S).done:
            with contextlib.suppress(KafkaException):  # as after a fatal error, which was reported
                running.future.result()


@contextlib.contextmanager
def closing(client: Client) -> Iterator[Client]:
    try:
        yield client
    finally:
        close(client)


def abandoned() -> int:
    """How many calls of this process were abandoned, and have still not returned."""
    return len(_abandoned)


class _Call:
    def __init__(self, method: Callable[..., Any], args: tuple[Any, ...], kwargs: dict[str, Any]) -> None:
        self.client = getattr(method, "__self__", None)
        self.future: Future[Any] = Future()
        self.afterwards: Callable[[], object] | None = None
        threading.Thread(target=self._run, args=(method, args, kwargs), name="call", daemon=True).start()

    @contextlib.contextmanager
    def abandoned_if_unfinished(self) -> Iterator[None]:
        try:
            yield
        finally:
            with _lock:
                if not self.future.done():
                    _abandoned.add(self)

    def _run(self, method: Callable[..., Any], args: tuple[Any, ...], kwargs: dict[str, Any]) -> None:
        try:
            self.future.set_result(method(*args, **kwargs))
        except BaseException as error:
            self.future.set_exception(error)
        with _lock:
            if self.afterwards is None:
                _abandoned.discard(self)
                return
        with contextlib.suppress(KafkaException):
            self.afterwards()
        with _lock:
            _abandoned.discard(self)


_lock = threading.Lock()
_abandoned: set[_Call] = set()
