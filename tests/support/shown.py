"""Cycle reports of the parabolic station, whose figures can be worked out by hand."""

from controller.control.report import PumpReport, Report
from controller.control.snapshot import ABSENT, Reading
from tests.support.parabolic import flow_at, shaft_power
from tests.support.reports import STOPPED


def report_at(speeds, head, factor=1.0, **changes):
    """A speed of 0 is a stopped pump. The true head is `factor` times the curves', and so is the power."""
    pumps = []
    for speed in speeds:
        flow = speed and flow_at(speed, head / factor)
        power = speed and 1000 * factor * shaft_power(flow, head / factor)
        readings = Reading(speed), ABSENT, Reading(flow), Reading(power)
        pumps.append(PumpReport("running", True, *readings, True, 7200.0, 3) if speed else STOPPED)
    flow, power = (sum(getattr(pump, part).value for pump in pumps) for part in ("flow", "power"))
    values = {"suction_level": 2.0, "discharge_head": head + 2, "head": head, "flow": flow, "power": power}
    readings = {"discharge_level": ABSENT, "setpoint": ABSENT} | {k: Reading(v) for k, v in values.items()}
    report = Report(
        "controlling", "As planned.", flow, flow, readings, tuple(pumps), None, None, (), (), factor
    )
    return report._replace(**changes)
