"""A cycle's report as the values of the station's tags."""

import math
from collections.abc import Iterable
from typing import Any

from controller.control.report import PumpReport, Report
from controller.control.snapshot import ABSENT, Reading
from controller.page.advice import ground
from controller.page.health import Health
from controller.page.saving import Ledger, Saving, saving_now
from controller.scada.numbering import ALARMS, PUMP_ALARMS, alarm_name
from controller.scada.tags import pump_tag
from controller.station.load import Station
from controller.store.rows import target_quantity
from controller.telemetry.tags import Value, Values
from controller.units import KILOWATT_HOUR, SPECIFIC_WEIGHT

_NOTHING, _BAD = Value(None, "absent"), Value(None, "bad")
_FLAGS = {None: Value(None, "stale"), False: Value(False), True: Value(True)}
_PERCENT = 0.01


def _number(value: float | None, unit: float = 1.0) -> Value:
    return Value(float(value / unit)) if value is not None and abs(value) < 1e30 else _NOTHING


def _reading(reading: Reading, unit: float) -> Value:
    if reading.quality not in ("good", "estimated"):
        return Value(None, reading.quality)
    return Value(float(reading.value / unit), reading.quality) if abs(reading.value) < 1e30 else _BAD


def _worked_out(value: float, unit: float, *sources: Reading) -> Value:
    """It is no better than the worst of what it is made from."""
    estimated = any(source.quality == "estimated" for source in sources)
    found = _number(value, unit)
    return found._replace(quality="estimated") if estimated and found.value is not None else found


def _efficiency(flow: Reading, head: Reading, power: Reading) -> Value:
    if not (flow.value > 0 and power.value > 0):
        return _NOTHING
    return _worked_out(SPECIFIC_WEIGHT * flow.value * head.value / power.value, _PERCENT, flow, head, power)


def _alarm_flags(ids: Iterable[str], table: tuple[str, ...]) -> Values:
    raised = {alarm_name(alarm_id, table) for alarm_id in ids}
    return {f"alarms/{code}": _FLAGS[code in raised] for code in table}


def _is_about(alarm_id: str, pump: str) -> bool:
    """The pump itself, or one of its signals."""
    subject = alarm_id.partition(":")[2]
    return pump in (subject, subject.rpartition(".")[0])


class TagReader:
    """It keeps the totals, so one thread shows it the cycles in their order."""

    def __init__(self, station: Station) -> None:
        self._station, self._ledger, self._health = station, Ledger(), Health(station.works)
        self._then: float | None = None

    def values(self, report: Report, now: float, orders: dict[str, Any], cycles: int = 1) -> Values:
        """`cycles` have passed since the last call, and count as having been like this one."""
        station = self._station
        saving = saving_now(station.works, report)
        if self._then is not None:  # nothing is made up for a gap
            seconds = min(now - self._then, cycles * max(10 * station.settings.cycle, 10))
            self._ledger.note(report, saving, seconds)
            self._health.note(report, seconds)
        self._then = now
        values = self._process(report) | self._advice(report, saving) | _alarms(report)
        for place, (name, pump) in enumerate(zip(station.works.names, report.pumps, strict=True)):
            own = self._pump(report, place, pump)
            own |= _alarm_flags((a.id for a in report.alarms if _is_about(a.id, name)), PUMP_ALARMS)
            values |= {pump_tag(name, part): value for part, value in own.items()}
        return values | self.orders(orders)

    def orders(self, orders: dict[str, Any]) -> Values:
        """`orders` are those in force, as telemetry gives them."""
        out = {
            pump_tag(name, "out_of_service"): _FLAGS[name in orders["out_of_service"]]
            for name in self._station.works.names
        }
        # Having no remote target is no fault, and a host may refuse to write a tag of bad quality.
        target = Value(orders["target"])
        return out | {
            "orders/target": target,
            "orders/advise": _FLAGS[orders["advise"]],
            "orders/acknowledge": Value(""),
        }

    def _process(self, report: Report) -> Values:
        units = self._station.units
        flow, head, power = (report.readings.get(name, ABSENT) for name in ("flow", "head", "power"))
        heads = ("head", "suction_level", "discharge_head", "discharge_level")
        specific = power.value / flow.value if flow.value > 0 and power.value > 0 else math.nan
        return {
            "state": Value(report.state),
            "why": Value(report.why),
            "permit": _FLAGS[report.permit],
            "flow": _reading(flow, units.flow),
            "power": _reading(power, units.power),
            **{name: _reading(report.readings.get(name, ABSENT), units.head) for name in heads},
            "target": _number(report.target, getattr(units, target_quantity(self._station))),
            "efficiency": _efficiency(flow, head, power),
            "specific_energy": _worked_out(specific, KILOWATT_HOUR, flow, power),
            "load": _number(report.load, units.flow),
            "time_to_limit": _number(report.time_left),
            "energy": _number(self._ledger.energy, KILOWATT_HOUR),
        }

    def _advice(self, report: Report, saving: Saving | None) -> Values:
        power, target = self._station.units.power, self._station.settings.target
        return {
            "advice/ground": Value(ground(report, saving, target.kind if target else None) or "none"),
            "advice/power": _number(report.plan.power if report.plan else None, power),
            "saving/achieved": _FLAGS[report.state == "controlling"],
            "saving/power": _number(saving and saving.baseline_power - saving.power, power),
            "saving/percent": _number(saving and saving.share, _PERCENT),
            "saving/energy": _number(self._ledger.saved["common_speed"], KILOWATT_HOUR),
        }

    def _pump(self, report: Report, place: int, pump: PumpReport) -> Values:
        units, plan = self._station.units, report.plan
        point = plan.points.get(place) if plan else None
        head = report.readings.get("head", ABSENT)
        return {
            "status": Value(pump.status),
            "running": _FLAGS[pump.running],
            "in_band": _NOTHING if pump.in_band is None else _FLAGS[pump.in_band],
            "speed": _reading(pump.speed, _PERCENT),
            "blade": _reading(pump.blade, 1.0),
            "flow": _reading(pump.flow, units.flow),
            "power": _reading(pump.power, units.power),
            "efficiency": _efficiency(pump.flow, head, pump.power) if pump.running else _NOTHING,
            "efficiency_loss": _number(self._health.loss(place), _PERCENT),
            "run_hours": _number(pump.run_seconds, 3600),
            "starts": Value(pump.starts),
            "advice/run": _FLAGS[point is not None] if plan else _NOTHING,
            "advice/speed": _number(point.speed if point else 0.0, _PERCENT) if plan else _NOTHING,
            "advice/blade": _number(point.blade if point else None),
        }


def _alarms(report: Report) -> Values:
    alarms = report.alarms
    return {
        "alarm": _FLAGS[bool(alarms)],
        "alarm_high": _FLAGS[any(alarm.priority == "high" for alarm in alarms)],
        "alarm_unacknowledged": _FLAGS[any(not alarm.acknowledged for alarm in alarms)],
        "alarm_count": Value(len(alarms)),
        "alarm_ids": Value(",".join(alarm.id for alarm in alarms)),
        **_alarm_flags((alarm.id for alarm in alarms), ALARMS),
    }
