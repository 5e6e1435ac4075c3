"""The network as it is now, laid over its model."""

from collections.abc import Mapping
from dataclasses import dataclass
from datetime import datetime
from typing import get_args
from zoneinfo import ZoneInfo

import numpy as np

from controller.hydraulics.curves import Array
from controller.network.centre.centre_file import CentreFile
from controller.network.model import DAY, Model
from controller.network.planning.problem import Charge, Rules
from controller.network.toolkit import Project, add_curve, each, en
from controller.station.schema.schedule import Weekday
from controller.units import SPECIFIC_WEIGHT

_CLEAR = 0.005  # m. At a limit, EPANET shuts a tank.
_SHUT_OFF = 1.01  # of the head at the least flow that is known, at the least


@dataclass(frozen=True)
class Situation:
    """Names are the model's. Levels are in m, and curves in SI units."""

    utc: float
    levels: Mapping[str, float]
    bands: Mapping[str, tuple[float, float]]
    planned: frozenset[str]
    off: frozenset[str]
    speeds: Mapping[str, float]  # of every pump that has been heard of; 0 if it is stopped
    ranges: Mapping[str, tuple[float, float]]
    curves: Mapping[str, Array]  # rows of flow, head and power at rated speed
    demands: Mapping[int, float]  # factors, by node


def week_second(file: CentreFile, utc: float) -> int:
    """Since the model's start, in a week that begins on its first day. Summer time moves demand too."""
    local, first = datetime.fromtimestamp(utc, ZoneInfo(file.spec.timezone)), file.spec.first_day
    day = local.weekday() - get_args(Weekday).index(first)
    return (day * DAY + local.hour * 3600 + local.minute * 60 + local.second - file.model.clock) % (7 * DAY)


def model_of(file: CentreFile, now: Situation) -> Model:
    filed, since = file.model, week_second(file, now.utc)

    def adjust(project: Project) -> None:
        en.settimeparam(project, en.DURATION, DAY)
        en.settimeparam(project, en.PATTERNSTART, filed.pattern_start + since)
        en.settimeparam(project, en.STARTTIME, (filed.clock + since) % DAY)
        for tank in filed.tanks:
            level = min(max(now.levels[tank.name], tank.levels[0] + _CLEAR), tank.levels[-1] - _CLEAR)
            en.setnodevalue(project, tank.node, en.TANKLEVEL, level / filed.length)
        for node, factor in now.demands.items():
            for category in range(1, en.getnumdemands(project, node) + 1):
                if (base := en.getbasedemand(project, node, category)) > 0:
                    en.setbasedemand(project, node, category, base * factor)
        for pump in filed.pumps:
            if pump.name in now.curves:
                _set_curves(filed, project, pump.link, now.curves[pump.name])
            if pump.name in now.speeds:
                speed = now.speeds[pump.name]
                en.setlinkvalue(
                    project, pump.link, *((en.INITSETTING, speed) if speed else (en.INITSTATUS, 0))
                )
        _keep_time_of_day(filed, project, now.planned | now.off, since % DAY)

    left = [pump.name for pump in filed.pumps if pump.name not in now.planned | now.off]
    return Model(filed.own_text, filed.name, left, _filling(file), adjust)


def _filling(file: CentreFile) -> frozenset[str]:
    return frozenset(name for name, tank in file.spec.tanks.items() if tank.may_fill)


def rules_of(file: CentreFile, now: Situation) -> Rules:
    spec, members = file.spec, file.spec.stations.values()
    return Rules(
        spec.starts,
        file.least_pressures,
        _filling(file),
        {pump: speeds for pump, speeds in now.ranges.items() if pump in now.planned},
        tuple(Charge(tuple(member.pumps.values()), member.demand_charge) for member in members),
        now.off,
        now.bands,
        {tank: min(max(now.levels[tank], low), high) for tank, (low, high) in now.bands.items()},
        {pump: speed > 0 for pump, speed in now.speeds.items() if pump in now.planned},
    )


def usable_curve(points: Array) -> bool:
    if len(points) < 2 or (points[:, 0] < 0).any() or (points[:, 1:] <= 0).any():
        return False
    return bool((np.diff(points[:, 0]) > 0).all() and points[:, 1].argmax() < len(points) - 1)


def _set_curves(model: Model, project: Project, link: int, points: Array) -> None:
    """EPANET needs a head that falls all the way from no flow, and takes three points for a formula."""
    flow, head, power = points[points[:, 0] > 0].T
    efficiency = np.clip(100 * SPECIFIC_WEIGHT * flow * head / power, 1, 100)
    falling = head < np.minimum.accumulate(np.append(np.inf, head[:-1])) - 1e-6
    flows, heads = flow[falling], head[falling]
    rise = (heads[0] - heads[-1]) / max(flows[-1] ** 2 - flows[0] ** 2, 1e-12) * flows[0] ** 2
    top = max(heads[0] + rise, _SHUT_OFF * heads[0])
    near_shut = [(share * flows[0], top + share**2 * (heads[0] - top)) for share in (0, 0.4, 0.7)]
    curve = np.vstack([near_shut, np.column_stack([flows, heads])]) / [model.flow, model.length]
    en.setheadcurveindex(project, link, add_curve(project, curve))
    efficiencies = np.column_stack([np.append(0, flow / model.flow), np.append(1, efficiency)])
    en.setlinkvalue(project, link, en.PUMP_ECURVE, add_curve(project, efficiencies))


def _keep_time_of_day(model: Model, project: Project, ours: frozenset[str], since: int) -> None:
    """The model's own timed controls stay at their hours, and each link begins as the last one left it."""
    skipped, due = {pump.link for pump in model.pumps if pump.name in ours}, []
    for control in each(project, en.CONTROLCOUNT):
        kind, link, setting, _, time = en.getcontrol(project, control)
        if link in skipped or kind not in (en.TIMER, en.TIMEOFDAY) or time >= DAY:
            continue
        hour = time if kind == en.TIMEOFDAY else (model.clock + time) % DAY
        en.setcontrol(project, control, en.TIMEOFDAY, link, setting, 0, hour)
        due.append(((hour - model.clock - since - 1) % DAY, link, setting))
    for link, setting in {link: setting for _, link, setting in sorted(due)}.items():
        en.addcontrol(project, en.TIMER, link, setting, 0, 0)
