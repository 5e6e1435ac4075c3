"""A pump's model with a fitted parabola for its head curve, as an entry of a station file."""

from copy import deepcopy

import numpy as np

from controller.calibration.curve_model import continued
from controller.calibration.parabola import Parabola
from controller.hydraulics.curve_unit import CurveUnit
from controller.station.corrected import Entry, texts, write_ranges
from controller.station.load import Station
from controller.station.rated_curves import ENERGY_CURVES
from controller.station.sources import sources_of
from controller.station.starter.sheet import MOTOR_RESERVE, SHARES
from controller.units import SPECIFIC_WEIGHT

_POINTS = 17
_FURTHEST = 1.6  # of the best flow, that a guessed efficiency curve puts the highest flow at


def redrawn_entry(station: Station, pump: str, parabola: Parabola, unproven: bool) -> Entry:
    """`unproven` is for a pump that never had a data sheet, whose old flows therefore mean nothing."""
    units, given, sources = station.units, station.spec.pumps[pump], sources_of(station, pump)
    entry, spec = deepcopy(station.document.data["models"][given.model]), station.spec.models[given.model]
    unit = station.works.pumps[station.works.names.index(pump)].unit
    assert isinstance(unit, CurveUnit)
    shape, (least, most) = unit.at(None), parabola.seen
    old, run_out = shape.curve, (parabola.shut_off / parabola.steepness) ** 0.5
    steepness = max(parabola.steepness - unit.branch_loss, 0.05 * parabola.steepness)
    drawn = unproven and sources.efficiency == "guessed"
    if drawn:  # a station is usually built to run near its best flow
        best = max(parabola.usual, most / _FURTHEST)
    else:
        stretch = parabola.usual / max(shape.similar_flow(1.0, parabola.usual_head), 1e-9)
        best = old.best_flow * (1.0 if unproven else min(max(stretch, 0.7), 1.3))
    if unproven:
        allowed = min(SHARES[0] * best, least), max(SHARES[-1] * best, most)
    else:
        low, high = np.multiply(old.allowed, best / old.best_flow).tolist()
        allowed = low, high
    flows = np.linspace(
        max(min(allowed[0], 0.5 * least), 0.05 * best),
        min(max(allowed[1], 1.2 * most), 0.97 * run_out),
        _POINTS,
    )
    flows = np.unique(
        [*flows[np.abs(flows / best - 1) > 0.02], flows[0], flows[-1], np.clip(best, *flows[[0, -1]])]
    )
    if drawn:
        etas = old.best_efficiency * flows / best * (2 - flows / best)
    else:
        etas = continued(old, old.efficiency, flows * old.best_flow / best)
    etas = np.clip(etas, 0.06, old.best_efficiency)

    for key in (*ENERGY_CURVES, "best_flow"):
        entry.pop(key, None)
    entry["head"] = {"poly": texts([parabola.shut_off / units.head, 0.0, -steepness / units.resistance])}
    entry["efficiency"] = {"points": [texts(p, 6) for p in zip(flows / units.flow, 100 * etas, strict=True)]}
    write_ranges(entry, spec, (flows[0], flows[-1]), allowed, units)
    if sources.motor == "guessed":
        shaft = SPECIFIC_WEIGHT * flows * (parabola.shut_off - steepness * flows**2) / etas
        rated = MOTOR_RESERVE * shaft[flows <= max(allowed[1], flows[1])].max()
        (entry["motor"]["rated_power"],) = texts([rated / units.power], 3)
    entry["source"] = sources._asdict()
    return dict(entry)
