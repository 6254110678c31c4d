"""Loopback ports that stay this process's own, even while nothing listens on them."""

import fcntl
import socket

from tests.broker.jars import cache_folder

# Below the range from which the system gives ports to clients, one of which could take a killed node's port.
_CANDIDATES = range(21000, 23000)
_locks = []


def reserve_port():
    folder = cache_folder() / "ports"
    folder.mkdir(exist_ok=True)
    for port in _CANDIDATES:
        lock = (folder / str(port)).open("w")
        try:
            fcntl.flock(lock, fcntl.LOCK_EX | fcntl.LOCK_NB)
            require_free(port)
        except OSError:
            lock.close()
        else:
            _locks.append(lock)
            return port
    raise RuntimeError(f"no port is free in {_CANDIDATES}")


def require_free(port):
    with socket.socket() as probe:
        probe.setsockopt(socket.SOL_SOCKET, socket.SO_REUSEADDR, 1)
        probe.bind(("127.0.0.1", port))
