"""A first station file from pumps of an EPANET model, with curves that run where EPANET's do."""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from controller.errors import InputError
from controller.hydraulics.curves import Array
from controller.station.starter.sheet import MOTOR_RESERVE
from controller.station.starter.supply import ABSENT, STATIC_SHARE, duty_text, limits_text
from controller.station.starter.wording import (
    drive_text,
    file_text,
    models_and_pumps,
    plain,
    points_text,
    quoted,
)
from controller.units import SPECIFIC_WEIGHT, Units

Points = tuple[tuple[float, float], ...]
_SHUT_OFF = 1.33334  # of the head of a curve of one point
_NEAR_RUN_OUT, _BEYOND_LAST = 0.998, 2.0  # how far a curve is written: of run-out, and of its last flow
_CORNER = 0.02  # of a straight stretch: the part in which the file's smooth curve may round a corner


class NetworkPump(NamedTuple):
    """In SI, but for efficiency in %."""

    name: str
    curve: str
    head: Points
    efficiency: Points  # a single one holds at every flow
    speeds: tuple[float, ...]  # that the model runs it at
    suction: float | None  # the head of the nearest reservoir or tank on each side
    discharge: float | None


class _Curves(NamedTuple):
    flows: Array
    heads: Array
    form: str
    best_flow: float
    best_head: float
    shaft_power: float  # the most that it takes anywhere near its best flow


def _cornered(xs: Array) -> Array:
    return np.unique(np.concatenate([xs, xs[:-1] + _CORNER * np.diff(xs), xs[1:] - _CORNER * np.diff(xs)]))


def _head_curve(pump: NetworkPump) -> tuple[Array, Array, str]:
    flows, heads = np.array(pump.head).T
    form = "the curve A - B * flow^C that EPANET fits to three points"
    if len(flows) == 1:
        flows, heads = flows * [0, 1, 2], heads * [_SHUT_OFF, 1, 0]
        form = "EPANET's curve for one point: a third more head at no flow, and none at twice the flow"
    if (np.diff(flows) <= 0).any() or (np.diff(heads) >= 0).any() or flows[0] < 0 or heads[0] <= 0:
        raise InputError(f"curve {pump.curve}: its head must fall as its flow rises. Fix it in the model.")
    if len(flows) == 3 and flows[0] == 0:
        power = math.log((heads[0] - heads[2]) / (heads[0] - heads[1])) / math.log(flows[2] / flows[1])
        if not 0.05 < power <= 20:
            raise InputError(f"curve {pump.curve}: no pump's curve passes these points. Fix it in the model.")
        run_out = flows[1] * (heads[0] / (heads[0] - heads[1])) ** (1 / power)
        along = min(_NEAR_RUN_OUT * run_out, _BEYOND_LAST * flows[2]) * np.linspace(0, 1, 41) ** 1.25
        return along, heads[0] - (heads[0] - heads[1]) * (along / flows[1]) ** power, form
    slope = (heads[-1] - heads[-2]) / (flows[-1] - flows[-2])
    last = min(_NEAR_RUN_OUT * (flows[-1] - heads[-1] / slope), _BEYOND_LAST * flows[-1])
    if last > flows[-1]:
        flows[-1], heads[-1] = last, heads[-1] + slope * (last - flows[-1])
    along = _cornered(flows)
    return along, np.maximum(np.interp(along, flows, heads), 0), "straight between the points, as in EPANET"


def _efficiencies(pump: NetworkPump, flows: Array) -> Array:
    return np.asarray(np.clip(np.interp(flows, *np.array(pump.efficiency).T), 1, 100))


def _curves(pump: NetworkPump) -> _Curves:
    flows, heads, form = _head_curve(pump)
    fine = np.linspace(flows[0], flows[-1], 401)
    percent = _efficiencies(pump, fine)
    best = float(fine[percent.argmax()])
    if np.ptp(percent) == 0:
        best = pump.head[len(pump.head) // 2][0] if len(pump.head) != 2 else sum(x for x, _ in pump.head) / 2
    shaft = SPECIFIC_WEIGHT * fine * np.interp(fine, flows, heads) / (percent / 100)
    most = float(shaft[(percent >= percent.max() / 2) & (fine <= 1.5 * best)].max())
    return _Curves(flows, heads, form, best, float(np.interp(best, flows, heads)), most)


def _model_text(name: str, pump: NetworkPump, curves: _Curves, units: Units) -> str:
    flows = curves.flows
    corners = _cornered(
        np.unique(np.clip([flows[0], *(x for x, _ in pump.efficiency), flows[-1]], *flows[[0, -1]]))
    )
    percent = _efficiencies(pump, corners)
    efficiency = (
        f"\n      points:  # [flow, %]\n{points_text(zip(corners / units.flow, percent, strict=True), 7)}"
    )
    if np.ptp(percent) == 0:
        efficiency = f" {plain(percent[0])}  # the model has no curve: add one from the data sheet\n"
        efficiency += f"    best_flow: {plain(curves.best_flow / units.flow)}  # GUESSED"
    return f"""\
  {name}:
    head:  # {curves.form}
      points:  # [flow, head]
{points_text(zip(flows / units.flow, curves.heads / units.head, strict=True), 7)}
    efficiency:{efficiency}
    motor:
      rated_power: {plain(MOTOR_RESERVE * curves.shaft_power / units.power, 3)}  # GUESSED
      efficiency: 100  # EPANET's efficiency is from wire to water, so the losses are already counted
"""


def network_text(station: str, units: Units, pumps: Sequence[NetworkPump], drives: int | None) -> str:
    """Unless `drives` says how many have one, a pump has a drive if the model changes its speed."""
    curves, models, listed = [_curves(pump) for pump in pumps], {}, []
    names: dict[tuple[Points, Points], str] = {}
    for place, (pump, own) in enumerate(zip(pumps, curves, strict=True)):
        name = names.setdefault((pump.head, pump.efficiency), f"model-{len(names) + 1}")
        models[name], drive = _model_text(name, pump, own, units), ""
        if set(pump.speeds) - {1.0} if drives is None else place < drives:
            speeds = f"[{min(0.6, *pump.speeds):g}, {max(1.0, *pump.speeds):g}]"
            drive = drive_text(units, speeds, 100)
        listed.append(f"  {quoted(pump.name.replace(',', '_'))}: {{model: {name}{drive}}}")
    driven = any("drive: {" in line for line in listed)
    first, shut_off = curves[0], max(float(own.heads[0]) for own in curves)
    suction, top = pumps[0].suction or 0.0, pumps[0].discharge
    static = "the nearest reservoir or tank downstream"
    if pumps[0].suction is None or top is None or not 0 <= top - suction < first.heads[0]:
        top, static = suction + STATIC_SHARE * first.best_head, "80 % of the duty head above the suction"
    duty = sum(own.best_flow for own in curves[: max(len(curves) - 1, 1)])
    resistance = max(first.best_head - (top - suction), 0.0) / duty**2
    system = f"""\
# Levels and heads are heights above the model's datum, with the suction at {plain(suction / units.head)}.
# Station head = static_head - suction level + resistance * flow^2. `calibrate` finds both from a record.
system:
  static_head: {plain(top / units.head, 7)}  # GUESSED: {static}
  resistance: {plain(resistance / units.resistance)}  # GUESSED: so that the duty pumps run at their best flow
"""
    flow = min(first.best_flow, float(np.interp(suction - top, -first.heads, first.flows)))
    sections = (
        models_and_pumps("".join(models.values()), listed, driven),
        system,
        limits_text((suction - 1.5) / units.head, (suction + 1.1 * shut_off) / units.head),
        duty_text(driven, flow / units.flow, first.shaft_power),
    )
    return file_text(station, units, sections, ABSENT)
