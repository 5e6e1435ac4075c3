"""What is shown of each pump, and of the station as a whole.

An estimate stands in only for an instrument that the station lacks. One that has failed shows as failed.
"""

import math
from collections.abc import Mapping, Sequence

from controller.control.lineup import Call
from controller.control.report import PumpReport, PumpStatus
from controller.control.safety.protection import BEYOND_BAND
from controller.control.sensing.measured import Measured
from controller.control.sensing.run_log import PumpLog
from controller.control.snapshot import BAD, PumpState, Reading
from controller.hydraulics.point import PumpPoint

_NONE_ESTIMATED = Reading(0.0, "estimated")


def gone_stale(
    readings: Mapping[str, Reading], pumps: Sequence[PumpState]
) -> tuple[dict[str, Reading], tuple[PumpState, ...]]:
    def stale(reading: Reading) -> Reading:
        return reading if reading.quality == "absent" else Reading(math.nan, "stale")

    unknown = (
        PumpState(
            speed=stale(p.speed), blade=stale(p.blade), flow=stale(p.flow), power=stale(p.power), known=False
        )
        for p in pumps
    )
    return {name: stale(reading) for name, reading in readings.items()}, tuple(unknown)


def _status(call: Call, seen: PumpState, out_of_service: bool) -> PumpStatus:
    if not seen.known:
        return "unknown"
    if seen.fault or seen.hand:
        return "fault" if seen.fault else "hand"
    if call.phase in ("starting", "joining"):
        return "starting"
    if call.phase in ("leaving", "stopping"):
        return "stopping"
    if seen.changing:
        return "stopping" if call.was_running else "starting"
    if seen.running:
        return "running"
    return "fault" if call.fault else "out_of_service" if out_of_service or not seen.available else "stopped"


def pump_reports(
    pumps: Sequence[PumpState],
    calls: Sequence[Call],
    logs: Sequence[PumpLog],
    points: Mapping[int, PumpPoint] | None,
    out_of_service: frozenset[int],
) -> tuple[PumpReport, ...]:
    """`points` is None when the readings do not allow an estimate."""
    reports = []
    for pump, (seen, call, log) in enumerate(zip(pumps, calls, logs, strict=True)):
        point, flow, power = points.get(pump) if points else None, seen.flow, seen.power
        if points is not None and flow.quality == "absent":
            flow = Reading(point.flow, "estimated") if point else _NONE_ESTIMATED
        if points is not None and power.quality == "absent":
            power = Reading(point.power, "estimated") if point else _NONE_ESTIMATED
        status = _status(call, seen, pump in out_of_service)
        steady = point is not None and status in ("running", "hand")
        in_band = point.band_distance <= BEYOND_BAND and point.flow > 0 if point and steady else None
        running = seen.running if seen.known else None
        reports.append(
            PumpReport(
                status, running, seen.speed, seen.blade, flow, power, in_band, log.run_seconds, log.starts
            )
        )
    return tuple(reports)


def station_readings(
    readings: Mapping[str, Reading], seen: Measured | None, pumps: Sequence[PumpReport]
) -> dict[str, Reading]:
    shown = dict(readings)
    suction, discharge = readings["suction_level"], readings["discharge_head"]
    worse = discharge if suction.quality == "good" else suction
    shown["head"] = Reading(discharge.value - suction.value, worse.quality, max(discharge.age, suction.age))
    if seen and discharge.quality == "absent":
        shown["head"] = Reading(seen.head, "estimated")
    if seen and readings["flow"].quality == "absent":
        shown["flow"] = Reading(seen.flow_now, "estimated")
    powers = [pump.power for pump in pumps if pump.running is not False or pump.power.quality == "good"]
    total = sum([power.value for power in powers], 0.0)
    if "power" in readings and readings["power"].quality == "good":  # the station's own meter
        return shown
    if math.isnan(total):
        shown["power"] = next((power for power in powers if math.isnan(power.value)), BAD)
    else:
        estimated = any(power.quality == "estimated" for power in powers)
        shown["power"] = Reading(total, "estimated" if estimated else "good")
    return shown
