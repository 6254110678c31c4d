"""Closing the producer, as every start over does, never waits for one of the client's threads."""

import os
import platform
import sys

import pytest

from tests.integration.processes import Cdm

# In a process of its own, as the wait would hold the interpreter's lock.
CLOSE_DURING_A_LOOKUP = """
import os, threading
from worker.kafka import deadlines
from worker.runtime.health import Health
from worker.runtime.transactions import Transactions
from worker.settings import Settings

deadlines._CLOSE_S = 0.1
transactions = Transactions(Settings(bootstrap_servers="held:9092"), "id", Health(threading.Event()))
with open(os.environ["HOSTALIASES"], "w"):  # returns once the broker's thread is reading the pipe
    transactions.close()
    os._exit(0)
"""


@pytest.mark.skipif(platform.libc_ver()[0] != "glibc", reason="only glibc's resolver reads HOSTALIASES")
def test_a_broker_thread_that_does_not_answer_cannot_hold_the_worker(tmp_path):
    os.mkfifo(aliases := tmp_path / "aliases")
    with Cdm(tmp_path) as cdm:
        process = cdm.spawn(sys.executable, "-c", CLOSE_DURING_A_LOOKUP, env={"HOSTALIASES": aliases})
        assert process.wait() == 0, str(process)
