"""A wet well or tank on start, lag and stop levels. Drives hold the level between them with a PI loop."""

import math
from typing import NamedTuple

from controller.station.schema.station import SwitchLevelsSpec
from simulator.plant.machines import Machine
from simulator.plant.pipework import Basin, Pipework
from simulator.plant.plant import Plant
from simulator.plc.commissioning import Commissioning, Pumps
from simulator.plc.rota import Rota
from simulator.plc.transmitters import Transmitters

_LEAST_LOADING, _LEAST_FLOW = 0.65, 0.4  # of best-efficiency flow: at the pump's speed, and at rated speed
_SPARE_FLOW = 0.9  # the rest can carry the load if it is under this share of their most
_SHORTEST_LOOP, _SMOOTHING = 30.0, 30.0


class _Span(NamedTuple):
    """What a set of pumps gives, from its sensible minimum speed to its top speed."""

    slow: float
    fast: float
    least: float
    most: float

    def flow(self, speed: float) -> float:
        share = (speed - self.slow) / (self.fast - self.slow) if self.fast > self.slow else 1.0
        return self.least + share * (self.most - self.least)

    def speed(self, flow: float) -> float:
        share = (flow - self.least) / (self.most - self.least) if self.most > self.least else 1.0
        return self.slow + min(max(share, 0.0), 1.0) * (self.fast - self.slow)


class LevelControl:
    """Levels are kept with a sign, so that higher always calls for more pumping, in a tank as in a well."""

    def __init__(self, plant: Plant, rota: Rota, known: Commissioning, readings: Transmitters) -> None:
        self._plant, self._rota, self._known, self._readings = plant, rota, known, readings
        station, unit = plant.station, plant.station.units.sizes().head
        storage, target = station.storage, station.control.target
        assert storage
        self._signal, self._sign = f"{storage.side}_level", 1 if storage.side == "suction" else -1
        self._unit, self._given = self._sign * unit, station.control.levels or SwitchLevelsSpec()
        self._band = ((target and target.band) or (storage.levels[1] - storage.levels[0]) / 8) * unit
        self._low, self._high = sorted(self._unit * level for level in storage.levels)
        if storage.side == "suction" and station.limits.min_suction_level is not None:
            self._low = max(self._low, station.limits.min_suction_level * unit)
        gauge, aim = Basin([(level * unit, held) for level, held in storage.volume], 0.0), plant.setpoint(0.0)
        area = (gauge.volume_at(aim + self._band) - gauge.volume_at(aim - self._band)) / (2 * self._band)
        # The band is worth half a pump, unless the main, the transmitter or the scan is too slow for that.
        column = (
            known.inertia
            * plant.pump_flow
            / plant.machines[0].impeller.best_point(plant.machines[0].blade)[1]
        )
        lags = 2 * column + getattr(plant.spec.damping, self._signal) + station.control.cycle
        self._loop_time = max(2 * area * self._band / plant.pump_flow, _SHORTEST_LOOP, 3 * lags)
        self._gain = area / self._loop_time
        self._lasting = station.staging.switch_after if station.staging else 300.0
        self._spans: dict[tuple[object, ...], _Span] = {}
        self._set_levels(self._sign * aim)
        self._load, self._spare_for, self._since_stop = math.nan, 0.0, math.inf
        self._smoothed = self._sign * plant.stored_level
        self._begin_in_balance()

    def _set_levels(self, aim: float) -> None:
        given, unit, count = self._given, self._unit, len(self._plant.fleet)
        stop = max(aim - self._band, self._low) if given.stop is None else given.stop * unit
        start = min(aim + self._band, self._high) if given.start is None else given.start * unit
        self._override = self._high if given.override is None else given.override * unit
        self._starts = [start, *(level * unit for level in given.lag)][:count]
        last, left = self._starts[-1], count - len(self._starts)
        self._starts += [last + (self._override - last) * (n + 1) / (left + 1) for n in range(left)]
        # Lag pumps stop first, so that the lead pump is not stopped only to start again.
        share = 0.25 if any(machine.on_drive for machine in self._plant.fleet) else 1.0
        self._stops = [stop + share * (start - stop) * n / count for n in range(count)]
        self._asked, self._aim = aim, aim if stop < aim < start else (stop + start) / 2

    def _begin_in_balance(self) -> None:
        water, fleet = self._plant.waterway, self._rota.order[: len(self._plant.fleet)]
        profile = (water.inflow if self._sign > 0 else water.demand) if isinstance(water, Pipework) else None
        self._load = profile(0.0) if profile else self._plant.pump_flow / 2
        before = 0.0
        for count in range(1, len(fleet) + 1):
            span = self._span(fleet[:count])
            if self._load > max(before, (before + span.least) / 2):
                self._rota.wanted = count
            before = span.most

    def _span(self, pumps: Pumps) -> _Span:
        known, lift = self._known, self._known.lift()
        fast = known.top_speed(pumps)
        key = (*pumps, fast, round(50 * math.log(max(lift, 0.1))))
        if key not in self._spans:
            drives = [machine for machine in pumps if machine.on_drive]
            best = sum([m.impeller.best_point(m.blade)[0] for m in drives])
            low, slow = min([m.slowest for m in drives], default=fast), fast
            for _ in range(8 if drives else 0):
                middle = (low + slow) / 2
                head = lift + known.resistance * known.on_system(pumps, middle, lift) ** 2
                starved = known.loading(drives, middle, head) < _LEAST_LOADING
                starved = starved or known.given(drives, middle, head) < _LEAST_FLOW * best
                low, slow = (middle, slow) if starved else (low, middle)
            slow = min(slow, fast)
            self._spans[key] = _Span(slow, fast, *(known.on_system(pumps, n, lift) for n in (slow, fast)))
        return self._spans[key]

    def _level(self) -> float:
        """Float switches at the storage's limits back the transmitter up, and stand in when it has failed."""
        true, shown = self._sign * self._plant.stored_level, self._readings.get(self._signal)
        if not self._low < true < self._high:
            return true
        return self._aim if shown is None else self._sign * shown

    def track(self) -> None:
        self._load, self._spare_for = math.nan, 0.0

    def step(self, now: float, seconds: float, settling: bool) -> None:
        plant, rota = self._plant, self._rota
        if (aim := self._sign * plant.setpoint(plant.time)) != self._asked:
            self._set_levels(aim)
        level, called = self._level(), rota.called
        share = 1.0 if math.isnan(self._load) else min(seconds / min(self._loop_time / 10, _SMOOTHING), 1.0)
        self._smoothed += (level - self._smoothed) * share
        excess = flow = self._gain * (self._smoothed - self._aim)
        if called:
            span = self._span(called)
            if math.isnan(self._load):
                speeds = [m.speed_wanted for m in called if m.on_drive] or [span.fast]
                self._load = span.flow(sum(speeds) / len(speeds)) - excess
            elif not settling and (span.least < self._load + excess or excess > 0):
                self._load = min(self._load + excess * seconds / self._loop_time / 4, span.most)
            flow = math.inf if level >= self._override else self._load + excess
            rota.drive(span.speed(flow), seconds)
            if plant.waterway.bypass:
                plant.waterway.throttle = max(flow, span.least, 1e-9)
        elif not settling:
            self._load = _LEAST_FLOW * plant.pump_flow / 2  # at rest, the load is under the least flow
        self._stage(called, level, flow, now, seconds)

    def _stage(self, called: list[Machine], level: float, flow: float, now: float, seconds: float) -> None:
        rota, starts = self._rota, self._starts
        due = len(starts) if level >= self._override else sum([level >= start for start in starts])
        most = sum([level > stop for stop in self._stops])
        rota.wanted = max(min(max(rota.wanted, len(called)), most), due, rota.starters.min_running)
        self._since_stop += seconds
        if len(called) < rota.wanted:
            if pump := rota.next_on(now):
                rota.start(pump, self._span([*called, pump]).speed(flow), now)
        elif len(called) > rota.wanted:
            cut_out = level <= self._low  # which outranks the minimum run
            # One at a time, to spare the main.
            if (cut_out or self._since_stop > 2 * self._known.travel) and (
                pump := rota.next_off(now, cut_out)
            ):
                rota.stop(pump, now, forced=cut_out)
                self._since_stop = 0.0
        elif len(called) > 1 and level < starts[0] and (pump := rota.next_off(now)):
            rest = [machine for machine in called if machine is not pump]
            spare = any(m.on_drive for m in rest) and flow < _SPARE_FLOW * self._span(rest).most
            self._spare_for = self._spare_for + seconds if spare else 0.0
            if spare and self._spare_for >= self._lasting:
                rota.stop(pump, now)
                self._spare_for = 0.0
        else:
            self._spare_for = 0.0
