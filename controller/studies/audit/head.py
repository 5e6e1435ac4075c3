"""The lever of a lower head: the same flows, at no more head than the far end of the network needs."""

from typing import NamedTuple

import numpy as np

from controller.calibration.needed_head import far_point
from controller.calibration.usual_duties import Served
from controller.hydraulics.curves import Array
from controller.studies.audit.ground import Ground
from controller.studies.audit.lever import Estimate, Lever

_GAUGES = 0.3  # m by which two instruments may disagree
_STATIC, _FRICTION = (
    1.0,
    0.3,
)  # a system curve that no logger has checked may be out by this many m, and share
_NO_SURPLUS = 0.02  # of the head
_LEAST_HEAD = 0.3  # of the recorded one
_UNLIKELY = 1 / 3  # of the pumps' head, between a logger's least reading and its need
_LOGGER = "A week of readings from a pressure logger at the worst-served point, in a column critical_head."
_SAME_DATUM = "Check that both are heads above the datum, and the unit and elevation of the column."
_FOLLOW = "A logger at the worst-served point and the critical_point target, or the system_curve target."


class _Need(NamedTuple):
    heads: Array  # of the pumps, by spell
    error: Array | float
    assumes: str
    doubt: str | None = None


def head_lever(ground: Ground, far_end: float | None) -> Lever:
    """`far_end` is the head that the logger's point needs, if the user knows it."""
    station, record = ground.station, ground.record
    if not ground.consumers:
        return _throttling(ground)
    if record.discharge_heads is None:
        return Lever("head", needs=["The discharge head in the record."], doubt="No head is recorded.")
    need = _by_loggers(ground, far_end) or _by_the_file(ground)
    if need is None:
        metre = ground.share_of(ground.saved_by(_lowered(ground, ground.heads - station.units.head)))
        why = "The record does not tell what head the consumers need"
        why += ": its logger has too few readings, or is stuck or wild" * bool(record.far_heads)
        worth = f"Each {station.units.head_name} less would save about {100 * metre:.1f} % of the energy."
        return Lever("head", needs=[_LOGGER], doubt=f"{why}. {worth}")
    needs = [_FOLLOW]
    if not any(pump.unit.speeds.on_drive for pump in station.works.pumps):
        needs.append("A drive. Without one, only running fewer pumps lowers the head.")
    return _lever(ground, need, needs, "Consumers draw as much as before. Less leakage is not counted.")


def _throttling(ground: Ground) -> Lever:
    """Against a tank or an outfall, only a valve can take head that is not needed."""
    need, pumping = _by_the_file(ground), ground.flows > 0
    if need is None or ground.record.discharge_heads is None:
        surplus = 0.0
    else:
        surplus = float(np.median(1 - need.heads[pumping] / ground.heads[pumping]))
    if need is None or surplus < _NO_SURPLUS:
        why = "The levels and the main set the head, and the record shows no valve that throttles."
        return Lever("head", doubt=why, applies=False)
    lever = _lever(ground, need, ["Open valves, and drives that hold the flow."], "A valve takes the rest.")
    energy, bill = (one and one._replace(low=min(one.low, 0.0)) for one in (lever.energy, lever.bill))
    doubt = "The record cannot tell a throttled valve from a main with more friction than the file says."
    return Lever("head", energy, bill, lever.assumes, lever.needs, doubt)


def _by_loggers(ground: Ground, given: float | None) -> _Need | None:
    station, discharge = ground.station, ground.heads + ground.suction
    far_end, target = station.settings.far_end, station.settings.target
    if given is None and far_end and target:
        given = target.value
    wanted, said, error, doubt = [], [], _GAUGES, None
    for name, readings in ground.record.far_heads.items():
        point = far_point(ground.times, ground.flows, discharge, ground.suction, ground.at_spells(readings))
        if point is None:
            return None
        value = (
            point.lowest if given is None else given + (far_end.loggers.get(name, 0.0) if far_end else 0.0)
        )
        if abs(value - point.lowest) > _UNLIKELY * np.median(ground.heads):
            least, need = map(station.units.say_head, (point.lowest, value))
            doubt = f"{name} falls to {least}, which is far from its need of {need}. {_SAME_DATUM}"
        # The daemon keeps the scatter in hand.
        wanted.append(value + point.losses + point.scatter)
        said.append(f"{station.units.say_head(value)} at {name}")
        error = max(error, float(np.hypot(_GAUGES, point.scatter)))
    if not wanted:
        return None
    low, high = far_end.heads if far_end else (-np.inf, station.works.limits.max_discharge_head)
    heads = np.clip(np.max(wanted, axis=0), low, high)
    assumes = f"The worst-served point is the logger's, and needs {' and '.join(said)}"
    if given is None:
        heads, assumes = np.minimum(heads, discharge), f"{assumes}, which is the least that it gets today"
    return _Need(heads - ground.suction, error, f"{assumes}.", doubt)


def _by_the_file(ground: Ground) -> _Need | None:
    station, record = ground.station, ground.record
    system, units = station.works.system, station.units
    if system is None or station.spec.system is None or station.spec.system.source == "guessed":
        return None
    if ground.consumers and station.settings.far_end:  # where the curve is only a first guess
        return None
    friction = system.resistance * ground.flows**2
    heads = np.fmin(ground.at_spells(record.lifts(system)) + friction, ground.heads)
    most = f"{units.say_head(friction.max())} of friction at {units.say_flow(ground.flows.max())}"
    assumes = f"The station file's system curve, with {most}, is all the head that is needed."
    return _Need(heads, _STATIC + _FRICTION * friction, f"{assumes} The record does not check that.")


def _lowered(ground: Ground, heads: Array) -> Served:
    duties = ground.duties
    wanted = np.maximum(duties.means(heads), _LEAST_HEAD * duties.heads)
    return duties.served(ground.station.works, ground.replayed.rested, wanted)


def _lever(ground: Ground, need: _Need, needs: list[str], assumes: str) -> Lever:
    served = _lowered(ground, need.heads)
    saved = ground.saved_by(served)
    share = ground.share_of(saved)
    low, high = ground.replayed.doubt.around(ground.at_best.moments, served.moments, share)
    # Power goes nearly with the head.
    error = ground.share_of((ground.dispatched - saved) * need.error / np.maximum(need.heads, need.error))
    energy = Estimate(
        share, share - float(np.hypot(share - low, error)), share + float(np.hypot(high - share, error))
    )
    less = float(np.average(ground.heads - need.heads, weights=ground.flows * ground.seconds))
    units, way = ground.station.units, "lower" if less >= 0 else "higher"
    change = f"The head is {abs(less) / units.head:.1f} {units.head_name} {way} on average."
    bill = ground.in_money(energy, ground.dispatched, ground.dispatched - saved)
    return Lever("head", energy, bill, [need.assumes, change, assumes], needs, need.doubt)
