"""Stations and cycle reports for testing history and telemetry without a controller."""

from controller.control.report import PumpReport, Report
from controller.control.snapshot import ABSENT, Reading
from controller.dispatch.plan import Bound, Plan
from controller.hydraulics.point import PumpPoint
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


def eight_pumps(*brokers, **changes):
    pumps = {f"P{number}": {"model": "main", "drive": {"speed": [0.6, 1.0]}} for number in range(1, 9)}
    return station_data(*brokers, pumps=pumps, limits=None, **changes)


def noisy_report(station, rng):
    """Every pump runs and every figure differs, as does the plan's: the most that there is to store."""

    def about(value):
        return value * rng.uniform(0.9, 1.1)

    pumps = tuple(running(about(2.0), about(750e3), about(0.9)) for _ in station.works.pumps)
    points = {
        place: PumpPoint(about(2.0), about(0.9), None, 30.0, about(750e3), 0.0, None)
        for place in range(len(pumps))
    }
    plan = Plan("optimal", about(30.0), points, Bound("power", about(6e6), about(1e-4)))
    levels = {
        name: Reading(about(30.0)) for name in ("suction_level", "discharge_head", "discharge_level", "head")
    }
    return report_of(about(16.0), about(6e6), readings=levels, pumps=pumps, plan=plan)
