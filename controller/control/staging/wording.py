"""Why these pumps run, and what a switch waits for, in the station's own units."""

from collections.abc import Iterable

from controller.control.duty import Duty
from controller.control.sensing.measured import Measured
from controller.control.staging.grounds import Switch
from controller.control.staging.selection import Outlook
from controller.dispatch.plan import Plan
from controller.hydraulics.waterworks import Setting, Waterworks
from controller.units import Units

_GROUNDS = {
    "service": "a pump must come out of service",
    "too_few": "fewer pumps run than min_running",
    "duty": "the running pumps cannot meet the duty",
    "surplus": "the running pumps give too much",
    "run_out": "a pump gives more than its flow range",
    "band": "it brings the pumps nearer their efficient regions",
    "peak": "the demand usually outgrows the running pumps at this time of day",
    "rotation": "it evens out the run hours",
    "schedule": "the schedule asks for it",
}
_STANDING = {
    "optimal": "no switch is worth making for this duty",
    "out_of_band": "no combination that can be held keeps every pump in band",
    "surplus": "no combination gives exactly this duty, and this is the nearest",
    "unreachable": "this is the nearest to the duty that the pumps in service can give",
}
_WORTH_TELLING = 0.002  # of the power


def _span(seconds: float) -> str:
    if seconds > 5400:
        return f"{seconds / 3600:.0f} h"
    return f"{seconds:.0f} s" if seconds < 90 else f"{seconds / 60:.0f} min"


def _listed(words: list[str]) -> str:
    return f"{', '.join(words[:-1])} and {words[-1]}" if len(words) > 1 else "".join(words) or "no pump"


class Wording:
    def __init__(self, works: Waterworks, units: Units) -> None:
        self._works, self._names, self._units = works, works.names, units

    def pumps(self, pumps: Iterable[int]) -> str:
        return _listed([self._names[pump] for pump in sorted(pumps)])

    def ground(self, switch: Switch, duty: Duty) -> str:
        if switch.ground == "surplus" and duty.cause:
            return duty.cause
        if switch.ground == "saving" and switch.saving <= 0:
            return _GROUNDS["band"]
        return _GROUNDS.get(switch.ground) or f"it saves {self._units.say_power(switch.saving)}"

    def changing(self, switch: Switch, duty: Duty) -> str:
        return f"Changing to {self.pumps(switch.plan.points)}, because {self.ground(switch, duty)}."

    def standing(self, outlook: Outlook, running: list[int], duty: Duty, scheduled: bool, now: float) -> str:
        wanted, text = outlook.wanted, f"Running {self.pumps(running)}"
        if wanted is None and scheduled:
            return f"{text}, to the schedule."
        if wanted is None and duty.stored and not duty.least:
            return f"{text}: {duty.cause or 'the level is between its stop and start levels'}."
        if wanted is None:
            return f"{text}: {_STANDING[outlook.present.status]}."
        other, because = self.pumps(wanted.plan.points), self.ground(wanted, duty)
        text += f". A change to {other} would be better, because {because}"
        if outlook.waits_for is None:
            return f"{text}."
        rule, pump, until = outlook.waits_for
        name, left = "" if pump is None else self._names[pump], _span(max(until - now, 0.0))
        if rule == "rest" and until <= now:
            return f"{text}; the PLC inhibits {name}'s restart."
        waits = {"lasting": "that must last", "run": f"{name} must run", "rest": f"{name} must rest"}[rule]
        return f"{text}; {waits} another {left}."

    def advice(self, plan: Plan, seen: Measured) -> str:
        """Both sides are on the same curves, so that their error is not counted as a saving."""

        def setting(pump: int) -> str:
            point = plan.points[pump]
            blade = "" if point.blade is None else f" with its blades at {point.blade:+.1f}°"
            return f"{self._names[pump]} at {100 * point.speed:.1f} %{blade}"

        pumps, flow = self._works.pumps, sum([point.flow for point in seen.points.values()])
        then = [
            seen.pumps.point(p, Setting(pumps[p].unit, to.speed, to.blade), plan.head)
            for p, to in plan.points.items()
        ]
        flow_then, power_then = sum([point.flow for point in then]), sum([point.power for point in then])
        text = f"Advice: run {_listed([setting(pump) for pump in sorted(plan.points)])}"
        if not (flow and flow_then):
            return f"{text}."
        saving = sum([point.power for point in seen.points.values()]) * flow_then / flow - power_then
        if saving > _WORTH_TELLING * power_then:
            return f"{text}, which the curves say would save {self._units.say_power(saving)}."
        if abs(flow_then - flow) < 0.02 * flow and all(point.in_band for point in seen.points.values()):
            return "Advice: leave the pumps as they are, since no change would save anything."
        return f"{text}."
