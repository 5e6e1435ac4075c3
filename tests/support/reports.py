"""Stations and cycle reports for testing history and telemetry without a controller."""

from controller.control.report import PumpReport, Report
from controller.control.snapshot import ABSENT, Reading
from tests.support.files import changed, offline_m, station_of

NOON = 1767268800.0  # 2026-01-01T12:00:00Z
STOPPED = PumpReport("stopped", False, Reading(0.0), ABSENT, Reading(0.0), Reading(0.0), None, 0.0, 0)


def station_data(*brokers, **changes):
    """Station M with a flow target, and no broker but those given."""
    target = {"kind": "flow", "value": 12000, "range": [6000, 20000]}
    mqtt = {"brokers": list(brokers), "keepalive": 2} if brokers else None
    return changed(offline_m(control={"target": target}, mqtt=mqtt), **changes)


def station_with(*brokers, **changes):
    return station_of(station_data(*brokers, **changes))


def running(flow=2.0, power=750e3, speed=0.9, starts=3):
    return PumpReport(
        "running", True, Reading(speed), ABSENT, Reading(flow), Reading(power), True, 7200.0, starts
    )


def report_of(flow=4.0, power=1500e3, count=5, readings=None, **changes):
    """Two pumps share `flow` m³/s at 30 m."""
    values = {"suction_level": 3.0, "discharge_head": 33.0, "head": 30.0, "flow": flow, "power": power}
    measured = {"discharge_level": ABSENT, "setpoint": ABSENT} | {k: Reading(v) for k, v in values.items()}
    pumps = (running(flow / 2, power / 2),) * 2 + (STOPPED,) * (count - 2)
    report = Report(
        "controlling", "Two pumps run.", 4.0, flow, measured | (readings or {}), pumps, None, None, (), ()
    )
    return report._replace(**changes)


class Clock:
    def __init__(self):
        self.now = 0.0

    def __call__(self):
        return self.now
