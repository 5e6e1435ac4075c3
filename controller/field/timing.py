"""Whether the lead device can be read in the time that a cycle gives it."""

import math

from controller.station.load import Station

_WAIT_SHARE, _LEAST_WAIT = 0.45, 0.1
_RTU_OVERHEAD, _RTU_MOST = 20, 250  # bytes' worth around each request's data; and the most of that


def cycle_wait(station: Station) -> float:
    """For the read, and again for the write."""
    return max(_WAIT_SHARE * station.settings.cycle, _LEAST_WAIT)


def too_slow(station: Station, seconds: float) -> str | None:
    if seconds <= (wait := cycle_wait(station)):
        return None
    cycle = math.ceil(12 * seconds / _WAIT_SHARE) / 10  # with a fifth to spare
    return (
        f"takes {seconds:.2g} s to read, and a cycle waits {wait:.2g} s, so the daemon would never see it. "
        f"Set control.cycle to {cycle:g} s or more, or use a faster link."
    )


def too_slow_on_the_wire(station: Station) -> str | None:
    """By the baud rate alone."""
    block = station.wiring.block
    if block is None or (device := station.spec.devices[block.device]).protocol != "modbus-rtu":
        return None
    requests = math.ceil(
        block.status.size / (2 * device.max_registers if device.max_registers else _RTU_MOST)
    )
    bits = 9 + (device.parity != "N") + device.stop_bits
    seconds = (block.status.size + requests * _RTU_OVERHEAD) * bits / device.baud + (
        requests - 1
    ) * device.pause
    return too_slow(station, seconds)
