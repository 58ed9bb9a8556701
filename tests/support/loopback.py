"""Addresses for a cluster on this machine."""

import contextlib
import itertools
import os
import socket

# Below the range from which the system gives ports to outgoing connections.
_PORTS = itertools.count(20_000 + os.getpid() % 100 * 100)


def free_addresses(count):
    found = []
    while len(found) < count:
        port = next(_PORTS)
        with contextlib.suppress(OSError), socket.create_server(("127.0.0.1", port)):
            found.append(f"127.0.0.1:{port}")
    return found
