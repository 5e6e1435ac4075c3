"""Loopback ports for servers that tests start."""

import socket

_given = set()


def free_port():
    """Never the same twice, since a test may ask for several before it listens on any."""
    while True:
        with socket.socket() as probe:
            probe.bind(("127.0.0.1", 0))
            port = probe.getsockname()[1]
        if port not in _given:
            _given.add(port)
            return port
