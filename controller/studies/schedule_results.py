"""A schedule as the JSON that users see, in the station file's units."""

from collections.abc import Sequence

import numpy as np

from controller.scheduling.charges import Charge
from controller.scheduling.problem import Outlook
from controller.scheduling.schedule import Breach, Schedule
from controller.scheduling.series import Series
from controller.station.load import Station
from controller.station.timetable import Timetable
from controller.studies.plan_results import Record, points_record
from controller.units import KILOWATT_HOUR


def _breach_record(station: Station, breach: Breach, outlook: Outlook, times: Sequence[str]) -> Record:
    units, amount = station.units, breach.amount
    suction = station.works.storage is not None and station.works.storage.side == "suction"
    seconds = float(outlook.edges[breach.last + 1] - outlook.edges[breach.first])
    excess = "the inflow is more than pumps and storage can take" if suction else "the demand cannot be met"
    text, unit = {
        "level": (f"{excess}, by {amount:.0f} m³ or {units.say_flow(amount / seconds)} on average", 1.0),
        "stoppage": ("the pumps cannot run on as min_running or min_run asks", units.flow),
        "power": (f"the power is above max_power, at {units.say_power(amount)}", units.power),
        "flow_change": (f"the flow changes by {units.say_flow(amount)}, above max_flow_change", units.flow),
        "end_level": (f"the schedule ends worse than it began, at {units.say_head(amount)}", units.head),
        "emptying": (f"the emptying is missed: the lowest level is {units.say_head(amount)}", units.head),
        "reserve": (f"the reserve is used, to a level of {units.say_head(amount)}", units.head),
        "band": (f"a pump is out of band, by {100 * amount:.1f} % of its best-efficiency flow", 0.01),
    }[breach.rule]
    span = {"from": times[breach.first], "until": times[breach.last + 1]}
    return {"rule": breach.rule, **span, "amount": amount / unit, "text": text}


def _charge_record(station: Station, charge: Charge, drawn: Series) -> Record:
    first, last = (Timetable.of(station.spec).local(time).isoformat() for time in charge.period)
    peak = charge.peak(drawn)
    figures = {"peak_kw": peak / 1e3, "paid_kw": charge.paid / 1e3, "cost": charge.cost(peak)}
    return {"charge": charge.place, "from": first, "until": last, **figures}


def schedule_records(
    station: Station,
    schedule: Schedule,
    outlook: Outlook,
    times: Sequence[str],
    load: str,
    priced: bool,
    charges: Sequence[Charge] = (),
) -> list[Record]:
    """A plan for each step. The last also holds the summary. `times` has the end as well."""
    units = station.units
    records: list[Record] = []
    breaches = [_breach_record(station, breach, outlook, times) for breach in schedule.breaches]
    for place, (step, seconds) in enumerate(zip(schedule.steps, outlook.seconds.tolist(), strict=True)):
        status, reason = "optimal", None
        if strays := [
            station.works.names[pump] for pump, at in sorted(step.points.items()) if not at.in_band
        ]:
            status, reason = (
                "out_of_band",
                f"the schedule's rules need these out of band: {', '.join(strays)}",
            )
        for breach, said in zip(schedule.breaches, breaches, strict=True):
            if breach.rule == "level" and breach.first <= place <= breach.last:
                status, reason = "unreachable", f"from {said['from']} to {said['until']} {said['text']}"
        energy, price = step.power * seconds / KILOWATT_HOUR, float(outlook.price[place]) * KILOWATT_HOUR
        record: Record = {"time": times[place], "level": step.level / units.head}
        records.append(
            record
            | points_record(station, status, step.head, step.points)
            | ({"reason": reason} if reason else {})
            | {
                load: float(outlook.load[place]) / units.flow,
                "end_level": step.end_level / units.head,
                "excess_m3": step.excess,
                "energy_kwh": energy,
                "price": float(f"{price:.12g}") if priced else None,
                "cost": energy * price if priced else None,
            }
        )
    bound, cost = schedule.bound, schedule.cost
    drawn = Series(outlook.edges[:-1], outlook.edges[1:], np.array([step.power for step in schedule.steps]))
    charged = [_charge_record(station, charge, drawn) for charge in charges]
    records[-1]["summary"] = {
        "energy_kwh": sum(record["energy_kwh"] for record in records),
        "cost": cost if priced else None,
        "demand_charges": charged,
        "bill": cost + sum(charge["cost"] for charge in charged) if priced else None,
        "currency": station.spec.tariff.currency if station.spec.tariff and priced else None,
        "bound": bound,
        "bound_on": "cost" if priced else "energy_kwh",
        "gap": None if bound is None or not cost else 100 * (cost - bound) / abs(cost),
        "broken": breaches,
    }
    return records
