"""Turns the conditions seen each cycle into alarms that wait before they rise and before they clear."""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass

from controller.control.report import Alarm, Event
from controller.control.safety.faults import FAULTS, Consequence, Fault
from controller.control.settings import Settings

# An alarm that only restates one of these is not raised beside it.
_EXPLAINED_BY = {
    "duty_not_met": ("dry_well", "tank_full", "high_level", "low_level", "cannot_act", "no_plan"),
    "out_of_band": ("outside_limits", "low_delivery", "speed_not_following", "duty_not_met"),
    "low_delivery": ("readings_disagree", "meter_drift", "dry_well", "overpressure"),
    "storage_will_not_last": ("high_level", "low_level"),
}


def fault_of(alarm_id: str) -> Fault:
    return FAULTS[alarm_id.partition(":")[0]]


def _explained(alarm_id: str, conditions: Mapping[str, str]) -> bool:
    causes = _EXPLAINED_BY.get(alarm_id.partition(":")[0], ())
    return any(other.partition(":")[0] in causes for other in conditions)


@dataclass(slots=True)
class _Watch:
    seen_for: float
    last_seen: float
    alarm: Alarm | None = None


class Annunciator:
    def __init__(self, settings: Settings) -> None:
        changeover = settings.start_timeout + settings.stop_timeout
        self._named_delays = {"stale_after": settings.stale_after, "changeover": changeover}
        self._clear_after = min(60.0, 30 * settings.cycle)
        self._watches: dict[str, _Watch] = {}
        self.alarms: tuple[Alarm, ...] = ()

    def note(self, conditions: Mapping[str, str], now: float, elapsed: float) -> list[Event]:
        events = []
        for alarm_id, detail in conditions.items():
            watch = self._watches.setdefault(alarm_id, _Watch(0.0, now))
            watch.seen_for += elapsed
            watch.last_seen = now
            fault = fault_of(alarm_id)
            delay = self._named_delays[fault.delay] if isinstance(fault.delay, str) else fault.delay
            if (
                watch.alarm is None
                and watch.seen_for >= delay - 1e-9
                and not _explained(alarm_id, conditions)
            ):
                text = fault.text.format(alarm_id.partition(":")[2]) + (f": {detail}" if detail else "")
                watch.alarm = Alarm(alarm_id, text, fault.action, priority=fault.priority)
                events.append(Event("alarm_raised", text, alarm_id, fault.action))
        return self._listed(events)

    def clear(self, now: float, elapsed: float) -> list[Event]:
        """Once a cycle, after every `note`."""
        events = []
        for alarm_id, watch in list(self._watches.items()):
            if watch.last_seen == now:
                continue
            if watch.alarm is None:
                # Run down slowly, so that a condition which flickers still raises its alarm.
                watch.seen_for -= elapsed / 2
                if watch.seen_for <= 0:
                    del self._watches[alarm_id]
            elif now - watch.last_seen >= self._clear_after:
                events.append(Event("alarm_cleared", watch.alarm.text, alarm_id))
                del self._watches[alarm_id]
        return self._listed(events)

    def end(self, alarm_id: str) -> list[Event]:
        """Clears at once an alarm that is known to be over."""
        watch = self._watches.pop(alarm_id, None)
        return self._listed(
            [Event("alarm_cleared", watch.alarm.text, alarm_id)] if watch and watch.alarm else []
        )

    def acknowledge(self, alarm_ids: Iterable[str]) -> list[Event]:
        events = []
        for alarm_id in alarm_ids:
            watch = self._watches.get(alarm_id)
            if watch and watch.alarm and not watch.alarm.acknowledged:
                watch.alarm = watch.alarm._replace(acknowledged=True)
                events.append(Event("alarm_acknowledged", watch.alarm.text, alarm_id))
        return self._listed(events)

    def calling_for(self, consequence: Consequence, conditions: Mapping[str, str]) -> Alarm | None:
        """A raised alarm with this consequence whose cause is present now."""
        present = (alarm for alarm in self.alarms if alarm.id in conditions)
        return next((alarm for alarm in present if fault_of(alarm.id).consequence is consequence), None)

    def _listed(self, events: list[Event]) -> list[Event]:
        if events:
            self.alarms = tuple(watch.alarm for watch in self._watches.values() if watch.alarm)
        return events
