"""What the controller saves, or would save. Both sides come from the same curves, so their error cancels."""

from typing import Literal, NamedTuple

from controller.control.report import Report
from controller.hydraulics.point import PumpPoint
from controller.hydraulics.waterworks import Setting, Waterworks
from controller.page.baseline import common_speed, specific_energy

Basis = Literal["common_speed", "running_now"]
_TURNING = 0.05


class Saving(NamedTuple):
    baseline: Basis
    baseline_power: float
    power: float  # the controller's, or its plan's

    @property
    def share(self) -> float:
        return 1 - self.power / self.baseline_power


def running_settings(works: Waterworks, report: Report) -> dict[int, Setting]:
    """Of the running pumps whose speed is known."""
    settings = {}
    for place, (pump, (_, unit)) in enumerate(zip(report.pumps, works.pumps, strict=True)):
        speed = pump.speed.value if unit.speeds.on_drive else 1.0
        if pump.running and _TURNING < speed < 2:
            blade = pump.blade.value if abs(pump.blade.value) <= 180 else None
            settings[place] = Setting(unit, speed, blade)
    return settings


def steady_points(works: Waterworks, report: Report) -> dict[int, PumpPoint]:
    """On the file's curves. Empty unless every running pump is settled and lifts water."""
    settings, head = running_settings(works, report), report.readings["head"].value / report.head_factor
    for place, pump in enumerate(report.pumps):
        if pump.status in ("starting", "stopping", "unknown") or (pump.running and place not in settings):
            return {}
    if not head > 0:
        return {}
    points = {place: unit.point_at(speed, blade, head) for place, (unit, speed, blade) in settings.items()}
    return points if all(point.flow > 0 for point in points.values()) else {}


def saving_now(works: Waterworks, report: Report) -> Saving | None:
    """None while nothing is pumped, a pump starts or stops, or there is nothing to compare with."""
    head, power = report.readings["head"].value / report.head_factor, report.readings["power"].value
    points = steady_points(works, report).values()
    if not power > 0 or (present := specific_energy(points)) is None:
        return None
    if report.state != "controlling":
        advised = report.plan.specific_energy if report.plan else 0.0
        return Saving("running_now", power, power * advised / present) if advised else None
    usable = [p for p, pump in enumerate(report.pumps) if pump.running or pump.status == "stopped"]
    usual = specific_energy(common_speed(works, usable, sum([point.flow for point in points]), head))
    return Saving("common_speed", power * usual / present, power) if usual else None


class Ledger:
    """Totals since the daemon started. Time with no comparison counts as time with no saving."""

    def __init__(self) -> None:
        self.energy = self.volume = 0.0
        self.baselines: dict[Basis, float] = {"common_speed": 0.0, "running_now": 0.0}
        self.saved = dict(self.baselines)

    def note(self, report: Report, saving: Saving | None, seconds: float) -> None:
        power, flow = (report.readings[name].value for name in ("power", "flow"))
        self.volume += flow * seconds if flow > 0 else 0.0
        if power > 0:
            saving = saving or Saving(basis(report), power, power)
            self.energy += power * seconds
            self.baselines[saving.baseline] += saving.baseline_power * seconds
            self.saved[saving.baseline] += (saving.baseline_power - saving.power) * seconds


def basis(report: Report) -> Basis:
    return "common_speed" if report.state == "controlling" else "running_now"
