"""The demos' own MQTT broker."""

import socket
from contextlib import ExitStack

from controller.errors import PumpwrightError
from simulator.servers import LOOPBACK


def embedded_broker(stack: ExitStack) -> str | None:
    """Its URL; None without the demo extra."""
    try:
        from iotcore import Broker
    except ImportError:
        return None
    with socket.socket() as probe:
        probe.bind((LOOPBACK, 0))
        port = probe.getsockname()[1]
    try:
        stack.enter_context(Broker(port=port, listen=LOOPBACK))
    except (RuntimeError, OSError) as error:
        raise PumpwrightError(f"the demo's broker did not start ({error}). Run the demo again.") from None
    return f"mqtt://{LOOPBACK}:{port}"
