"""The schedule in force, as the page draws it."""

import math
from typing import Any

from controller.hydraulics.curves import Array
from controller.scheduling.replanner import Answer
from controller.station.load import Station
from controller.units import KILOWATT_HOUR


def _listed(values: Array) -> list[float]:
    return [float(f"{value:.5g}") for value in values.tolist()]


def schedule_view(station: Station, answer: Answer | None) -> dict[str, Any] | None:
    target, tariff, units = station.settings.target, station.spec.tariff, station.units
    if answer is None or answer.course is None or target is None:
        return None
    course, outlook = answer.course, answer.course.outlook
    joules = course.power * outlook.seconds
    return {
        "edges": outlook.edges.tolist(),
        "level": (course.level / units.head).round(3).tolist(),
        "planned": [level / units.head for level in target.planned],
        "flow": _listed(course.flow / units.flow),
        "load": _listed(outlook.load / units.flow),
        "price": _listed(outlook.price * KILOWATT_HOUR) if tariff else None,
        "priced_until": answer.priced_until if math.isfinite(answer.priced_until) else None,
        "currency": tariff.currency if tariff else None,
        "energy_kwh": float(joules.sum()) / KILOWATT_HOUR,
        "cost": float(joules @ outlook.price) if tariff else None,
        "peaks": [{"paid_kw": paid / 1e3, "planned_kw": planned / 1e3} for paid, planned in answer.peaks],
    }
