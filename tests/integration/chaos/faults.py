"""The workers of a fault run, and the faults that strike them."""

import contextlib
import signal
import time

from tests.integration.chaos.hooks import STEPS
from tests.integration.chaos.launcher import launch, set_trap, wait_for_victim
from tests.integration.chaos.questions import ask, end_offsets, has_passed, is_in_sync, member_count
from tests.integration.waiting import wait_for

WORKERS, PARTITIONS = 3, 6
# Each is a method of Fleet, and its arguments.
KILLS = [("kill",), *(("kill", step) for step in STEPS)]
FREEZES = [("freeze",), *(("freeze", step) for step in ("begun", "all written", "offsets sent"))]
OUTAGES = [("kill_broker",), ("restart_broker",), ("freeze_broker",), ("cut_off",)]
INGEST = [
    *(("kill_ingest", step) for step in STEPS if step != "alert written"),
    ("freeze_ingest", "all written"),
]
ALL = [*KILLS, *FREEZES, ("scale_up",), ("scale_down",), *OUTAGES]
# Longer than the brokers' session with their controller, so that the others take its partitions over.
_BROKER_FREEZE_S = (8, 15)


class Fleet:
    def __init__(self, cdm, kafka, settings, cluster, feeder, rng, flags, ingesting):
        self._cdm, self._kafka, self._settings = cdm, kafka, settings
        self._cluster, self._rng, self._flags = cluster, rng, flags
        self._feeder, self._ingesting = feeder, ingesting
        self.workers, self._excused, self._proxied = [], [], None
        self._resize(WORKERS)

    def live(self):
        """The workers that should be committing."""
        return [w for w in self.workers.copy() if w.returncode is None and w not in self._excused]

    def kill(self, step=None):
        victim = self._strike(signal.SIGKILL, step)
        assert victim.wait() == -signal.SIGKILL, str(victim)
        self.workers.remove(victim)
        self._resize(max(WORKERS, len(self.workers)))

    def freeze(self, step=None):
        """Until the group has expelled the worker and moved on without it."""
        self._resize(max(2, len(self.workers)))
        self._wait_for_members(len(self.workers))
        victim = self._strike(signal.SIGSTOP, step)
        self._go_on_without(victim)
        victim.signal(signal.SIGCONT)

    def kill_ingest(self, step):
        self._ingesting.kill(step)

    def freeze_ingest(self, step):
        self._ingesting.freeze(step)

    def cut_off(self):
        """A worker's network fails in silence, until the group has expelled it."""
        if self._proxied not in self.workers:
            behind = self._settings.model_copy(update={"bootstrap_servers": self._cluster.proxied_bootstrap})
            self._proxied = launch(self._cdm, behind, *self._flags)
            self.workers.append(self._proxied)
        self._resize(max(2, len(self.workers)))
        self._wait_for_members(len(self.workers))
        self.wait_for_progress()
        self._cluster.proxy.cut()
        self._go_on_without(self._proxied)
        self._cluster.proxy.mend()

    def scale_up(self):
        self._resize(max(WORKERS, len(self.workers)) + 1)
        self._wait_for_members(len(self.workers))

    def scale_down(self):
        self._wait_for_members(len(self.workers))
        self._resize(self._rng.choice((1, 2)))

    def kill_broker(self):
        """The workers must get on without it."""
        node = self._rng.choice(self._cluster.nodes)
        with self._excusing(*self.workers):
            node.kill()
            self.wait_for_progress()
            node.restart()
        wait_until_in_sync(self._kafka)

    def restart_broker(self):
        """In order, as in an upgrade."""
        node = self._rng.choice(self._cluster.nodes)
        with self._excusing(*self.workers), self._between_commits_if_lone():
            node.stop()
            node.restart()
        wait_until_in_sync(self._kafka)

    def freeze_broker(self):
        node = self._rng.choice(self._cluster.nodes)
        with self._excusing(*self.workers), node.frozen():
            time.sleep(self._rng.uniform(*_BROKER_FREEZE_S))
        wait_until_in_sync(self._kafka)

    def wait_for_progress(self):
        """Until every partition's committed offset has passed what its end is now."""
        if self._ingesting:
            self._ingesting.wait_for_progress()
        group, topic = self._settings.group_id, self._settings.samples_topic
        goals = wait_for(lambda: self._ask(end_offsets, topic, PARTITIONS), "the samples topic")
        wait_for(lambda: self._ask(has_passed, group, topic, goals), f"the workers to pass {goals}")

    def _go_on_without(self, victim):
        with self._excusing(victim):
            self._wait_for_members(len(self.workers) - 1)
            # Half the time the zombie is back while its successor may still be waiting on its transaction.
            if self._rng.random() < 0.5:
                self.wait_for_progress()

    @contextlib.contextmanager
    def _excusing(self, *workers):
        self._excused = workers
        yield
        self._excused = ()

    @contextlib.contextmanager
    def _between_commits_if_lone(self):
        """A lone broker that goes in the midst of a commit can leave it hanging, which no client can mend."""
        with contextlib.ExitStack() as stack:
            if len(self._cluster.nodes) == 1:
                stack.enter_context(self._feeder.pause)
                self._feeder.flush()
                self.wait_for_progress()
                self._kafka.wait_until_processed(self._settings, *self.workers)
            yield

    def _strike(self, number, step):
        if step:
            set_trap(self._cdm, step, number)
            return wait_for_victim(self._cdm)
        victim = self._rng.choice(self.workers)
        victim.signal(number)
        return victim

    def _resize(self, count):
        while len(self.workers) < count:
            self.workers.append(launch(self._cdm, self._settings, *self._flags))
        while len(self.workers) > count:
            leaver = self.workers.pop(self._rng.randrange(len(self.workers)))
            leaver.wait_for_output("starting")  # or it may have no signal handler yet
            assert leaver.stop() == 0, str(leaver)

    def _wait_for_members(self, count):
        wait_for(lambda: self._ask(member_count, self._settings.group_id) == count, f"a group of {count}")

    def _ask(self, question, *arguments):
        for worker in self.workers:
            worker.assert_running()
        return ask(self._kafka, question, *arguments)


def wait_until_in_sync(kafka):
    wait_for(lambda: ask(kafka, is_in_sync), "the replicas to catch up")
