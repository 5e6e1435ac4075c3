"""The centre's state as one object, for its page and for programs. Levels are in the model's unit."""

import math
from typing import Any

from controller.network.centre.centre import Centre
from controller.network.centre.members import Member
from controller.telemetry.payloads import iso_time

_STEPS_SHOWN = 48


def state_of(centre: Centre, troubles: list[str], now: float, utc: float) -> dict[str, Any]:
    model, plan = centre.file.model, centre.plan
    harms = [f"The plan is not sent. {breach.text}" for breach in plan.harms[:5]] if plan else []
    failure = [f"The last plan failed. {centre.failure}"] if centre.failure else []
    return {
        "version": 1,
        "centre": centre.file.spec.centre,
        "mode": centre.file.spec.mode,
        "time": iso_time(utc),
        "troubles": [*troubles, *failure, *harms, *centre.doubts.values()],
        "plan": plan
        and {
            "made": iso_time(plan.situation.utc),
            "cost": round(plan.schedule.outcome.cost, 2),
            "energy_kwh": round(float(plan.schedule.outcome.pump_kwh.sum()), 1),
            "broken": [breach._asdict() for breach in plan.schedule.outcome.broken[:20]],
        },
        "demand_factors": {zone: round(factor, 3) for zone, factor in centre.demand.factors().items()},
        "level_unit": model.length_name,
        "tanks": [
            {
                "tank": tank.name,
                "level": round(centre.levels[tank.name] / model.length, 3),
                "measured": tank.name in centre.read,
                "planned": plan and round(plan.level(at, utc) / model.length, 3),
                "band": [round(level / model.length, 3) for level in centre.band(tank)],
            }
            for at, tank in enumerate(model.tanks)
        ],
        "stations": [_station(centre, member, now, utc) for member in centre.members.values()],
    }


def _station(centre: Centre, member: Member, now: float, utc: float) -> dict[str, Any]:
    (standing, why), news, last = centre.standing(member, now), member.news(now), member.telemetry
    if member.name in centre.doubts:
        standing, why = "local", "Its level does not fit the model's tank."
    unit = last.units.sizes[0] if last else 1.0
    return {
        "station": member.name,
        "standing": standing,
        "why": why,
        "age": round(now - member.heard, 1) if math.isfinite(member.heard) else None,
        "state": news and news.state,
        "flow": news and news.flow,
        "power": news and news.power,
        "units": last and last.units.model_dump(),
        "pumps": {pump.name: pump.status for pump in news.pumps} if news else {},
        "alarms": [alarm.text for alarm in news.alarms[:10]] if news else [],
        "timetable": [
            [iso_time(time), float(f"{flow / unit:.5g}")]
            for time, flow in centre.timetable(member, utc)[:_STEPS_SHOWN]
        ],
    }
