"""Why these pumps run, and what a switch waits for, in the station's own units."""

from controller.control.staging.selection import Outlook, Switch
from controller.dispatch.plan import Plan
from controller.hydraulics.waterworks import Waterworks
from controller.units import Units

_GROUNDS = {
    "service": "a pump must come out of service",
    "too_few": "fewer pumps run than min_running",
    "duty": "the running pumps cannot meet the duty",
    "surplus": "the running pumps give too much",
    "band": "it brings the pumps nearer their efficient regions",
    "level": "it can hold the level",
    "rotation": "it evens out the run hours",
    "schedule": "the schedule asks for it",
}
_STANDING = {
    "optimal": "no switch is worth making for this duty",
    "out_of_band": "no combination that can be held keeps every pump in band",
    "surplus": "no combination gives exactly this duty, and this is the nearest",
    "unreachable": "this is the nearest to the duty that the pumps in service can give",
}


def _span(seconds: float) -> str:
    return f"{seconds:.0f} s" if seconds < 90 else f"{seconds / 60:.0f} min"


class Wording:
    def __init__(self, works: Waterworks, units: Units) -> None:
        self._names, self._units = works.names, units

    def pumps(self, pumps: list[int] | Plan) -> str:
        places = pumps.points if isinstance(pumps, Plan) else pumps
        return ", ".join(self._names[pump] for pump in sorted(places)) or "no pump"

    def ground(self, switch: Switch) -> str:
        return _GROUNDS.get(switch.ground) or f"it saves {self._units.say_power(switch.saving)}"

    def changing(self, switch: Switch) -> str:
        return f"Changing to {self.pumps(switch.plan)}, because {self.ground(switch)}."

    def standing(self, outlook: Outlook, running: list[int], now: float) -> str:
        wanted, text = outlook.wanted, f"Running {self.pumps(running)}"
        if wanted is None:
            return f"{text}: {_STANDING[outlook.present.status if running else 'optimal']}."
        text = f"{text}. {self.pumps(wanted.plan)} would be better, because {self.ground(wanted)}"
        if outlook.waits_for is None:
            return f"{text}."
        rule, pump, until = outlook.waits_for
        name, left = "" if pump is None else self._names[pump], _span(max(until - now, 0.0))
        if rule == "trend":
            return f"{text}; but as the demand is going, that would not last."
        if rule == "rest" and until <= now:
            return f"{text}; the PLC inhibits {name}'s restart."
        waits = {"lasting": "that must last", "run": f"{name} must run", "rest": f"{name} must rest"}[rule]
        return f"{text}; {waits} another {left}."

    def advice(self, plan: Plan, present_energy: float | None) -> str:
        """`present_energy` is in J/m³ on the same curves, so that their error is not counted as a saving."""

        def setting(pump: int) -> str:
            point = plan.points[pump]
            blade = "" if point.blade is None else f" and {point.blade:+.1f}°"
            return f"{self._names[pump]} at {100 * point.speed:.1f} %{blade}"

        text = f"Advice: run {', '.join(map(setting, sorted(plan.points))) or 'no pump'}"
        saving = (present_energy - plan.specific_energy) * plan.flow if present_energy else 0.0
        if saving > 0.002 * plan.power:
            return f"{text}, which the curves say would save {self._units.say_power(saving)}."
        return f"{text}."
