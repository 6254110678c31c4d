"""A stop is obeyed from the start, and whatever hangs."""

import signal
import socket
import sys

from tests.integration.processes import Cdm

SLOW_IMPORT = """
import os, signal, sys
from worker.cli import main

class Finder:
    def find_spec(self, name, *_):
        if name == "worker.service":
            os.kill(os.getpid(), signal.SIGTERM)

sys.meta_path.insert(0, Finder())
sys.argv[1:] = ["worker", "--bootstrap-servers", sys.argv[1], "--http-host=127.0.0.1", "--http-port=0"]
main()
"""
HANGING_LOOP = """
import threading
from worker.runtime import health, watchdog
from worker.signals import stop_on_signal

watchdog._STOP_S = 0
watchdog.start_watchdog(health.Health(stop_on_signal()))
print("hanging", flush=True)
threading.Event().wait()
"""
FROZEN_CLIENT = """
import ctypes, time
from worker.cli import main
from worker.kafka import connection
from worker.runtime import watchdog

def frozen_client(config):
    time.sleep(0.5)
    ctypes.PyDLL(None).sleep(1000)  # holds the interpreter's lock

watchdog._LOCKED_S, connection.AdminClient = 5, frozen_client
main()
"""


def test_a_signal_during_the_imports_stops_the_worker_in_order(tmp_path):
    with Cdm(tmp_path) as cdm, socket.create_server(("127.0.0.1", 0)) as mute:
        worker = cdm.spawn(sys.executable, "-c", SLOW_IMPORT, f"127.0.0.1:{mute.getsockname()[1]}")
        assert worker.wait() == 0, str(worker)
        assert '"event": "stopped"' in worker.stderr


def test_a_loop_that_hangs_past_every_deadline_does_not_outlast_a_stop(tmp_path):
    with Cdm(tmp_path) as cdm:
        process = cdm.spawn(sys.executable, "-c", HANGING_LOOP)
        process.wait_for_output("hanging")
        process.signal(signal.SIGTERM)
        assert process.wait() == 0


def test_a_process_that_the_client_has_frozen_exits_and_says_where(tmp_path):
    env = {"CDM_HTTP_HOST": "127.0.0.1", "CDM_HTTP_PORT": 0}
    commands = ["worker", "ingest --topic events", "alerts --group jobs"]
    with Cdm(tmp_path) as cdm:
        processes = [cdm.spawn(sys.executable, "-c", FROZEN_CLIENT, *c.split(), env=env) for c in commands]
        for process in processes:
            assert process.wait() == 1, str(process)
            assert "in frozen_client" in process.stderr
