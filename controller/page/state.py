"""The station's state as JSON: the telemetry message, and what only the page works out."""

import json
from typing import Any, NamedTuple

from controller.control.report import Report
from controller.hydraulics.outlines import envelope
from controller.page.advice import ground, worth_having
from controller.page.alarms import by_cause
from controller.page.display import display_units
from controller.page.head_flow import band_place, head_flow
from controller.page.health import Health
from controller.page.process import process_limits
from controller.page.saving import Ledger, basis, running_settings, saving_now
from controller.page.schedule import schedule_view
from controller.scheduling.replanner import Answer
from controller.station.load import Station
from controller.telemetry.payloads import TelemetryWriter, iso_time
from controller.units import KILOWATT_HOUR, SPECIFIC_WEIGHT

Fields = dict[str, Any]


class Moment(NamedTuple):
    report: Report
    time: float  # UTC
    now: float  # by the daemon's clock
    made: float  # by time.monotonic
    cycles: int
    schedule: Answer | None = None
    orders: Fields | None = None  # remote ones, as in telemetry


class States:
    def __init__(self, station: Station, simulated: bool) -> None:
        self._station, self._simulated = station, simulated
        self._telemetry, self._ledger, self._health = (
            TelemetryWriter(station),
            Ledger(),
            Health(station.works),
        )
        self._raised: dict[str, float] = {}
        self.moment: Moment | None = None
        flow, head = station.works.typical_flow, envelope(station.works.pumps[0].unit)[1][1]
        self._typical = {  # to choose the decimals by
            "flow": flow / station.units.flow,
            "power": SPECIFIC_WEIGHT * flow * head / station.units.power,
            "specific_energy": SPECIFIC_WEIGHT * head / KILOWATT_HOUR,
        }

    def note(self, moment: Moment) -> None:
        """A cycle that is passed over counts as being like the next that is not."""
        report, last, cycle = moment.report, self.moment, self._station.settings.cycle
        if moment is last:
            return
        self.moment, self._saving = moment, saving_now(self._station.works, report)
        self._raised = {alarm.id: self._raised.get(alarm.id, moment.time) for alarm in report.alarms}
        if last is None:
            self._since = moment.time
        else:
            longest = (moment.cycles - last.cycles) * max(10 * cycle, 10)  # nothing is made up for a gap
            seconds = min(moment.now - last.now, longest)
            self._ledger.note(report, self._saving, seconds)
            self._health.note(report, seconds)

    def state(self) -> Fields:
        assert self.moment is not None
        report, ledger = self.moment.report, self._ledger
        fields: Fields = json.loads(self._telemetry.body(report, self.moment.time, self.moment.orders))
        for place, pump in enumerate(fields["pumps"]):
            pump["efficiency_loss"] = (loss := self._health.loss(place)) and 100 * loss
        for alarm in fields["alarms"]:
            alarm["since"] = iso_time(self._raised[alarm["id"]])
        return fields | {
            "simulated": self._simulated,
            "cycles": self.moment.cycles,
            "since": iso_time(self._since),
            "energy_kwh": ledger.energy / KILOWATT_HOUR,
            "volume_m3": ledger.volume,
            "saving": self._saving_fields(report),
        }

    def _saving_fields(self, report: Report) -> Fields:
        now, ledger, against = self._saving, self._ledger, basis(report)
        baseline, saved = ledger.baselines[against], ledger.saved[against]
        return {
            "modelled": True,
            "baseline": against,
            "power": now and (now.baseline_power - now.power) / self._station.units.power,
            "percent": now and 100 * now.share,
            "total_kwh": saved / KILOWATT_HOUR,
            "total_percent": 100 * saved / baseline if baseline else None,
        }

    def view(self) -> Fields:
        """The state, with what the page draws."""
        assert self.moment is not None
        station, report = self._station, self.moment.report
        head = report.readings["head"].value / report.head_factor
        running = running_settings(station.works, report) if head > 0 else {}
        state, target, tariff = self.state(), station.settings.target, station.spec.tariff
        return state | {
            **process_limits(station),
            "display": display_units(station),
            "alarms": by_cause(state["alarms"], station.wiring),
            "advice": {
                "ground": ground(report, self._saving, target.kind if target else None),
                "saves": worth_having(self._saving),
            },
            "from_setpoint": bool(target and target.from_setpoint),
            "currency": tariff and tariff.currency,
            "typical": self._typical,
            "schedule": schedule_view(station, self.moment.schedule),
            "chart": head_flow(station, report),
            "places": [
                band_place(running[place], head) if place in running and pump.in_band is not None else None
                for place, pump in enumerate(report.pumps)
            ],
        }
