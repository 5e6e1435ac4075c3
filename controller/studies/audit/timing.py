"""The lever of timing: the recorded inflow or demand, pumped to a schedule that draws on the storage.

The schedule knows the load beforehand, and the daemon has only a forecast. So only part of its saving counts.
"""

import math
from typing import NamedTuple

import numpy as np

from controller.calibration.sample_days import sample_days, sampling_error
from controller.errors import InputError
from controller.hydraulics.curves import Array
from controller.scheduling.charges import Charge
from controller.scheduling.least_bill import CUSHION, Effort, least_bill
from controller.scheduling.lineups import Lineups
from controller.scheduling.loads import QUARTER
from controller.scheduling.problem import Outlook, Rules, Setup, Start, Store
from controller.scheduling.replanner import LOAD_SHORTFALL
from controller.scheduling.series import DAY, HOUR, Series
from controller.station.timetable import Timetable, emptying_steps, schedule_rules
from controller.studies.audit.ground import Ground
from controller.studies.audit.lever import Estimate, Lever
from controller.units import KILOWATT_HOUR

_KEPT = Estimate(0.9, 0.7, 1.0)  # of the saving with hindsight
_EFFORT = Effort(width=60, probes=6)
_MOST_STEPS, _PIECE = 2700, 7 * DAY  # under a demand charge, each piece has a peak of its own
_LEAST_STORAGE, _AMPLE_STORAGE = 2, 5  # in steps of one pump's flow
_SAME_WATER = 0.02


class _Steps(NamedTuple):
    starts: Array
    load: Array
    level: Array
    flow: Array
    power: Array  # under the controller, at the recorded hours
    price: Array  # per joule


def timing_lever(ground: Ground, timetable: Timetable) -> Lever:
    station, record = ground.station, ground.record
    storage, system = station.works.storage, station.works.system
    if ground.consumers:
        return Lever("timing", doubt="Consumers set the flow, so none of it can wait.", applies=False)
    if storage is None or system is None:
        need = "The storage and system sections, if the station has a well, tunnel or tank."
        return Lever(
            "timing", needs=[need], doubt="The station file describes no storage.", applies=bool(storage)
        )
    store, rules = Store(station.works), schedule_rules(station.spec, station.settings)
    levels = record.suction_levels if store.suction else record.discharge_levels
    if levels is None:
        return Lever(
            "timing", needs=["The discharge level in the record."], doubt="The tank's level is not recorded."
        )
    room = float(np.ptp(store.span(rules.levels)))
    lasts = room / station.works.typical_flow
    if lasts < _LEAST_STORAGE * QUARTER:
        return Lever(
            "timing", doubt=f"The storage holds only {lasts / 60:.0f} min of one pump's flow.", applies=False
        )
    seconds, days = _pace(ground, rules, lasts)
    every = _steps(ground, store, levels, seconds)
    if len(every.starts) * seconds < 0.9 * DAY or not every.power.any():
        return Lever("timing", needs=["A record of a whole day or more."], doubt="The record is too short.")
    steps = _Steps(*(column[sample_days(every.starts, days)] for column in every))
    try:
        flow, power, peaks = _scheduled(ground, timetable, rules, steps, seconds)
    except InputError as error:
        return Lever("timing", doubt=f"No schedule can be made: {error}")
    if abs(flow.sum() / steps.load.sum() - 1) > _SAME_WATER + room / (steps.load.sum() * seconds):
        why = "No schedule delivers the recorded water within the station file's limits."
        return Lever("timing", needs=["Storage and limits that agree with the record."], doubt=why)

    sampled, reach = len(steps.starts) / len(every.starts), ground.replayed.reach

    def estimate(prices: Array, demand: Array, whole: float) -> Estimate:
        """`whole` is the controller's share of what the record took."""
        before, after = (
            _for_the_load(seconds * prices * p, q, steps.load)
            for p, q in ((steps.power, steps.flow), (power, flow))
        )
        share = whole * float(1 - (after.sum() + demand[1]) / max(before.sum() + demand[0], 1e-9))
        error = math.hypot(reach, sampling_error(steps.starts, before, after, sampled))
        likely, *ends = (share * kept for kept in _KEPT)
        return Estimate(likely, min(ends) - error, max(ends) + error)

    energy, bill = estimate(np.ones(len(flow)), np.zeros(2), ground.share_of(ground.dispatched)), None
    if ground.bill:
        bill = estimate(
            steps.price, peaks, ground.bill.of(ground.dispatched) / ground.bill.of(ground.recorded)
        )
    units, (low, high) = station.units, rules.levels
    assumes = [
        f"The level may range from {units.say_head(low)} to {units.say_head(high)},"
        f" which is {units.say_volume(room)}.",
        f"The daemon's forecast keeps {100 * _KEPT.likely:.0f} % of what a schedule with hindsight saves.",
    ]
    if sampled < 1:
        assumes.append(f"{days} days stand for the whole record.")
    if not (ground.bill and ground.bill.varies):
        assumes.append("Every hour has the same price, so only the level and the pumps' best flows save.")
    needs = ["The schedule target, a true clock, and the operator's own rules under `schedule`."]
    guessed = station.spec.system is not None and station.spec.system.source == "guessed"
    return Lever("timing", energy, bill, assumes, needs, "The system curve is a guess." if guessed else None)


def _for_the_load(costs: Array, flows: Array, loads: Array) -> Array:
    """Water that is pumped ahead of the load, or behind it, counts when it is needed, at the mean cost."""
    return np.asarray(costs + (loads - flows) * costs.sum() / flows.sum())


def _pace(ground: Ground, rules: Rules, lasts: float) -> tuple[float, int]:
    """The length of a step, and how many days there is time for."""
    charges = len({charge.place for charge in ground.bill.charges}) if ground.bill else 0
    most, seconds = _MOST_STEPS / (1 + 3 * charges**2), QUARTER
    while (
        ground.seconds.sum() > most * seconds
        and 2 * seconds <= min(HOUR, lasts / _AMPLE_STORAGE)
        and rules.max_flow_change == math.inf
    ):
        seconds *= 2
    return seconds, max(int(most * seconds / DAY), 7)


def _steps(ground: Ground, store: Store, levels: Array, seconds: float) -> _Steps:
    """Those that the record covers."""
    ends, record, system = ground.times + ground.seconds, ground.record, ground.station.works.system
    assert system is not None
    touched = np.unique(ground.times // DAY)[:, None] * DAY + np.arange(0, DAY + 1, seconds)
    edges, known = np.unique(touched), np.isfinite(levels)

    def means(values: Array) -> Array:
        covered, totals = Series(
            ground.times, np.minimum(ends, np.append(ground.times[1:], np.inf)), values
        ).totals(edges)
        return np.where(
            (covered > 0.8 * seconds) & (np.diff(edges) == seconds), totals / np.maximum(covered, 1), np.nan
        )

    level = np.interp(edges, record.times[known] + record.interval() / 2, levels[known])
    flow = means(ground.flows)
    # The schedule works on the system curve, so any head above that is not this lever's to save.
    needed = ground.at_spells(record.lifts(system)) + system.resistance * ground.flows**2
    power = means(
        ground.dispatched * np.nan_to_num(needed / np.where(ground.heads > 0, ground.heads, np.nan), nan=1.0)
    )
    price = ground.bill.prices(edges) if ground.bill else np.full(len(flow), 1 / KILOWATT_HOUR)
    load = flow + np.diff(store.backlogs(level)) / seconds
    steps = _Steps(
        *(column[np.isfinite(flow)] for column in (edges[:-1], load, level[:-1], flow, power, price))
    )
    # A noisy level makes some loads negative. They are owed to the next, so that the sum stays true.
    return steps._replace(load=np.diff(np.maximum.accumulate(np.append(0.0, steps.load.cumsum()))))


def _scheduled(
    ground: Ground, timetable: Timetable, rules: Rules, steps: _Steps, seconds: float
) -> tuple[Array, Array, Array]:
    """Flows and powers, and the demand charges before and after. The steps are laid end to end."""
    works, record = ground.station.works, ground.record
    assert works.system is not None and works.storage is not None
    far = record.suction_levels + (record.lifts(works.system) if works.storage.side == "suction" else 0)
    lineups = Lineups(works, Setup(float(np.nanmean(far)), ground.replayed.rested), rules.max_power)
    load = Series(steps.starts, steps.starts + seconds, steps.load)
    windows = timetable.windows(load.starts[0], load.ends[-1]) if timetable.empty else []
    due = emptying_steps(np.append(0, load.ends), [one for one in windows if timetable.is_dry(one, load)])
    billed = ground.bill.charges if ground.bill else []
    pieces = max(round(len(due) * seconds / _PIECE), 1) if billed else 1
    flows, powers, peaks = [], [], np.zeros(2)
    for rows in np.array_split(np.arange(len(due)), pieces):
        edges = np.linspace(0.0, seconds * len(rows), len(rows) + 1)
        level = float(np.clip(steps.level[rows[0]], *rules.levels))
        charges = _laid_on(billed, steps.starts[rows], seconds)
        outlook = Outlook(edges, steps.load[rows], steps.price[rows], due[rows])
        start = Start(level, level, load_shortfall=LOAD_SHORTFALL)
        course = least_bill(lineups, rules, outlook, start, charges, _EFFORT, CUSHION)
        flows.append(course.flow)
        powers.append(course.power)
        for side, power in enumerate((steps.power[rows], course.power)):
            drawn = Series(edges[:-1], edges[1:], power)
            peaks[side] += sum(charge.price * max(charge.peak(drawn), charge.paid) for charge in charges)
    return np.concatenate(flows), np.concatenate(powers), peaks


def _laid_on(billed: list[Charge], starts: Array, seconds: float) -> list[Charge]:
    """One for each of the tariff's charges, at the share of its price that these steps bear."""
    laid = []
    for place in sorted({charge.place for charge in billed}):
        own = [charge for charge in billed if charge.place == place and len(charge.starts)]
        if not own:
            continue
        share = sum(
            seconds * ((a <= starts) & (starts < b)).sum() / (b - a) for a, b in (c.period for c in own)
        )
        windows = np.concatenate([charge.starts for charge in own])
        counts = windows.searchsorted(starts + seconds) > windows.searchsorted(
            starts - own[0].window, "right"
        )
        laid.append(
            own[0]._replace(
                price=own[0].price * share,
                starts=(seconds * np.flatnonzero(counts)).astype(float),
                window=seconds,
            )
        )
    return laid
