"""A head or a flow held by a PI loop on one common speed, with pumps added and dropped in cascade."""

import math
from typing import NamedTuple

from simulator.plant.machines import Machine
from simulator.plant.plant import Plant
from simulator.plc.commissioning import Commissioning, Pumps
from simulator.plc.rota import Rota
from simulator.plc.sleep import Sleep
from simulator.plc.transmitters import Transmitters

_RUN_OUT, _STAGE_DOWN_BELOW, _STARVED = 1.2, 1.1, 0.65  # shares of best-efficiency flow
_SPARE_SPEED, _SPARE_FLOW, _JOCKEY_LOAD = 0.97, 1.03, 0.6
_SHORT_BY = 0.005  # of the target
_RECOVERING = 0.8  # a shortage that has shrunk to this share needs no other pump yet
_AT_FULL_SPEED, _REVIEW, _SMOOTHING, _BOOSTER_DELAY = 5.0, 10.0, 8.0, 60.0  # seconds


class HeadCurve(NamedTuple):
    """A discharge head to hold in place of the station's own target."""

    static: float
    resistance: float = 0.0


class Cascade:
    def __init__(
        self, plant: Plant, rota: Rota, known: Commissioning, readings: Transmitters, curve: HeadCurve | None
    ) -> None:
        self._plant, self._rota, self._known, self._readings = plant, rota, known, readings
        station, units, water = plant.station, plant.station.units.sizes(), plant.waterway
        self._curve, self._throttling = curve, water.bypass
        self._holds_head = curve is not None or plant.aim in ("pressure", "system_curve")
        system = station.system
        self._static = (system.static_head or 0.0) * units.head if system else 0.0
        self._resistance = system.resistance * units.resistance if system else known.resistance
        self._lasting = station.staging.switch_after if station.staging else 300.0
        if plant.aim == "pressure" and not curve:
            self._lasting = min(self._lasting, _BOOSTER_DELAY)
        self._suction, self._flow, self._head = water.suction_level, 0.0, plant.head  # smoothed
        self._by_curves = 0.0  # the flow that the running pumps' speeds stand for, smoothed
        self._sleep: Sleep | None = None
        if self._holds_head and water.vessel and not self._throttling:
            self._sleep = Sleep(plant, rota, water.vessel, self._target())
        self._speed, self._gain, self._lag, self._loop_time = 0.9, 1.0, 0.0, 6.0
        self._tuned_for: list[Machine] = []
        self._tuned_at = 0.0
        self.track()

    def track(self) -> None:
        speeds = [m.speed_wanted for m in self._rota.called if m.on_drive]
        self._speed = sum(speeds) / len(speeds) if speeds else self._speed
        self._error: float | None = None
        self._resuming, self._unreviewed = True, math.inf
        self._short_for = self._short_by = self._wished_for = self._quiet_for = 0.0
        self._wish: Machine | None = None
        if self._sleep:
            self._sleep.reset()

    def _target(self) -> float:
        """A head above the datum, or a flow."""
        plant = self._plant
        if self._curve:
            return self._curve.static + plant.timetabled + self._curve.resistance * self._flow**2
        if plant.aim == "system_curve":
            tank = self._readings.get("discharge_level")
            return (self._static if tank is None else tank) + self._resistance * self._flow**2
        return (
            2 * plant.capacity if plant.aim == "max_flow" else plant.setpoint(plant.time) + plant.timetabled
        )

    def _measure(self, seconds: float) -> tuple[float, float | None]:
        """The flow and the discharge head. With no meter, the flow comes from the curves."""
        readings, known, share = self._readings, self._known, min(seconds / _SMOOTHING, 1.0)
        if self._resuming:
            share = 1.0
        if (suction := readings.get("suction_level")) is not None:
            self._suction += (suction - self._suction) * share
        flow, head = readings.flow(), readings.get("discharge_head")
        if head is not None:
            lift = head - self._suction
        elif self._holds_head:
            lift = self._target() - self._suction
        else:
            lift = known.lift() + known.resistance * self._target() ** 2
        self._head += (lift - self._head) * share
        by_curves = sum(
            [m.impeller.flow(m.speed, m.blade, lift) * m.opening for m in self._rota.order if m.speed]
        )
        flow = by_curves if flow is None else flow
        self._by_curves += (by_curves - self._by_curves) * share
        self._flow += (flow - self._flow) * share
        return flow, head

    def _duty(self, target: float) -> tuple[float, float]:
        """The flow and station head that the pumps are to give."""
        if self._holds_head:
            return max(self._flow, self._by_curves), target - self._suction
        return target, self._known.lift() + self._known.resistance * target**2

    def step(self, now: float, seconds: float, settling: bool) -> None:
        rota, called = self._rota, self._rota.called
        flow, head = self._measure(seconds)
        target, sleep = self._target(), None if settling or head is None else self._sleep
        duty = self._duty(target)
        if not self._holds_head:
            error, scale = target - flow, target
            if self._throttling:
                self._plant.waterway.throttle = max(target, 1e-9)
        elif head is None:  # the curves stand in for the transmitter
            error = self._gain * (self._known.speed_for(called, self._flow, 1.02 * duty[1]) - self._speed)
            scale = duty[1]
        else:
            error, scale = target + (sleep.boost if sleep else 0.0) - head, duty[1]
        self._unreviewed += seconds
        self._quiet_for += seconds
        period = max(_REVIEW, (1 if settling else 4) * seconds)
        review = self._unreviewed >= period
        self._regulate([m for m in called if not m.changing], error, duty, review, seconds, settling)
        self._resuming = False
        if sleep and head is not None:
            sleep.watch(head, seconds)
            if len(called) == 1 and sleep.due(called[0], self._flow, head, target, now, seconds):
                rota.stop(called[0], now)
                return
            error -= sleep.boost
            if len(called) > 1:
                sleep.reset()
        if not called:
            asleep = sleep is not None and error < sleep.wake
            if not asleep and (error > _SHORT_BY * scale or (self._holds_head and head is None)):
                rota.wanted = max(rota.wanted, 1)
        else:
            self._count_shortage(called, error, scale, duty, seconds, settling)
        rota.wanted = max(rota.wanted, len(called), rota.starters.min_running)
        if len(called) < rota.wanted:
            self._add(called, duty, sleep, now)
        if review:
            waited, self._unreviewed = min(self._unreviewed, period), 0.0
            if called == rota.called and not any(m.changing for m in rota.order):
                self._review(called, duty, error < -0.05 * scale, now, waited * (10 if settling else 1))

    def _regulate(
        self,
        up: list[Machine],
        error: float,
        duty: tuple[float, float],
        review: bool,
        seconds: float,
        settling: bool,
    ) -> None:
        drives = [machine for machine in up if machine.on_drive]
        if up != self._tuned_for and not self._resuming:
            self._quiet_for = 0.0
            if drives and not self._holds_head:  # too slow a loop to find the new speed by itself
                self._speed = self._known.speed_for(up, *duty)
        moved_on = review and abs(duty[0] - self._tuned_at) > 0.05 * self._plant.pump_flow
        if drives and (moved_on or up != self._tuned_for):
            self._tuned_at = duty[0]
            self._tune(up, *duty)
        self._tuned_for = up
        if not drives:
            self._error = None
            return
        waiting = not (self._holds_head or settling) and self._quiet_for < 2 * self._lag
        if not waiting:
            lag, loop_time = (
                (0.0, 1.5 * seconds) if settling else (self._lag, max(self._loop_time, 1.5 * seconds))
            )
            moved = 0.0 if self._error is None else error - self._error
            self._speed += (
                error * seconds / loop_time + min(0.7 * lag / loop_time, 1.0) * moved
            ) / self._gain
        self._error = error
        low = min([machine.slowest for machine in drives])
        self._speed = max(min(self._speed, self._known.top_speed(drives)), low)
        self._rota.drive(self._speed, seconds)
        # While the ramp holds every drive back, the loop does not wind up.
        if self._holds_head and not self._throttling and self._known.max_power == math.inf:
            speeds = [machine.speed_wanted for machine in drives]
            self._speed = min(max(self._speed, min(speeds)), max(speeds))

    def _tune(self, pumps: Pumps, flow: float, head: float) -> None:
        """Lambda tuning at the duty, from the lags of the water and of the transmitter."""
        known, spec, speed = self._known, self._plant.spec, max(self._speed, 0.3)
        best = sum([machine.impeller.best_point(machine.blade)[0] for machine in pumps])
        flow, head = min(max(flow, 0.2 * best), 1.2 * best), max(head, 0.1)
        at = known.speed_for(pumps, flow, head)
        fall = known.given(pumps, at, 0.98 * head) - known.given(pumps, at, head)
        droop = min(0.02 * head / max(fall, 1e-9), 3 * head / flow)  # of the pumps' head, with flow
        self._gain = (2 * head + droop * flow) / speed
        if self._holds_head:
            vessel, top = self._plant.waterway.vessel, head + self._suction
            lags = droop * (vessel.water(top + 0.5) - vessel.water(top - 0.5)) if vessel else 0.0
            meter, travel = spec.damping.discharge_head, 0.0
        else:
            slope = droop + 2 * known.resistance * flow
            self._gain /= droop if spec.vessel else slope
            lags, meter, travel = known.inertia / slope, spec.damping.flow, known.travel
        self._lag = max(lags, meter)
        # A vessel would make the pressure loop too slow for a rising demand, so that loop is tuned harder.
        own_pace = self._lag * (0.2 if self._holds_head and lags > meter else 1.0)
        self._loop_time = max(own_pace, 2.5 * (min(lags, meter) + travel), 2.5)

    def _count_shortage(
        self,
        called: Pumps,
        error: float,
        scale: float,
        duty: tuple[float, float],
        seconds: float,
        settling: bool,
    ) -> None:
        rota, known = self._rota, self._known
        drives = [m for m in called if m.on_drive and rota.starters.obeys(m)]
        flat_out = not drives or self._throttling or self._speed >= known.top_speed(drives) - 0.002
        margin = self._sleep.wake if self._sleep and not drives else _SHORT_BY * scale
        if self._throttling and not self._holds_head:  # always flat out, so noise alone must not start a pump
            margin *= 4
        short = flat_out and error > margin and not any(machine.changing for machine in called)
        if not self._short_for or error < _RECOVERING * self._short_by:
            self._short_for, self._short_by = 0.0, error
        self._short_for = self._short_for + seconds if short else 0.0
        patience = _AT_FULL_SPEED
        if not (self._holds_head or settling) and known.given(called, 2.0, duty[1]) >= duty[0]:
            patience += 3 * self._lag  # they should manage, once the column and the meter have caught up
        if self._short_for >= patience:
            rota.wanted = max(rota.wanted, len(called) + 1)
        elif error < 0 and not flat_out:
            rota.wanted = len(called)

    def _add(self, called: Pumps, duty: tuple[float, float], sleep: Sleep | None, now: float) -> None:
        rota, known, (flow, head) = self._rota, self._known, duty
        pump, jockey = rota.next_on(now), rota.jockey
        if sleep and not called:
            flow = max(sleep.draw, 0.0)
            if jockey and flow < known.given([jockey], 2.0, head) and rota.starters.may_start(jockey, now):
                pump = jockey
        if pump:
            speed = known.speed_for([*called, pump], flow, head)
            if not any(machine.on_drive for machine in called):
                self._speed = speed
            rota.start(pump, max(speed, self._speed) if self._holds_head else speed, now)
            self._short_for = 0.0

    def _review(
        self, called: Pumps, duty: tuple[float, float], over: bool, now: float, waited: float
    ) -> None:
        """Starts and stops that are not urgent: each must be wished for without a break."""
        rota, known = self._rota, self._known
        wish = self._surplus(called, *duty, now) or self._relief(called, *duty, now) if called else None
        self._wished_for, self._wish = self._wished_for + waited if wish is self._wish else 0.0, wish
        hurry = wish is not None and wish.called and (over or rota.jockey in called)
        if wish is None or self._wished_for < (min(_REVIEW, self._lasting) if hurry else self._lasting):
            return
        self._wish = None
        if wish.called:
            rota.stop(wish, now)
        else:
            rota.start(wish, known.speed_for([*called, wish], *duty), now)

    def _surplus(self, called: Pumps, flow: float, head: float, now: float) -> Machine | None:
        """A pump that the rest can do without."""
        rota, known, pump = self._rota, self._known, self._rota.next_off(now)
        if not self._holds_head:
            if pump and flow == 0:
                return pump
            if not self._throttling:  # a shut valve or a ragged pump shows in these
                flow, head = max(flow, self._by_curves * self._regulated(called)), max(head, self._head)
        elif rota.jockey in called and len(called) == 2 and self._suits_jockey(flow / 1.3, head):
            main = next(machine for machine in called if machine is not rota.jockey)
            return main if rota.starters.obeys(main) and rota.starters.may_stop(main, now) else None
        rest = [machine for machine in called if machine is not pump]
        if (
            not (pump and rest)
            or known.given(rest, _SPARE_SPEED * known.top_speed(rest), head) <= _SPARE_FLOW * flow
        ):
            return None
        return (
            pump if not self._regulated(rest) or self._loading(rest, flow, head) < _STAGE_DOWN_BELOW else None
        )

    def _relief(self, called: Pumps, flow: float, head: float, now: float) -> Machine | None:
        """The jockey for a main pump with little to do, or one more pump for those near run-out."""
        rota, jockey = self._rota, self._rota.jockey
        if jockey and not jockey.called and len(called) == 1 and self._suits_jockey(flow, head):
            return jockey if rota.starters.may_start(jockey, now) else None
        if jockey in called or not self._regulated(called) or self._loading(called, flow, head) <= _RUN_OUT:
            return None
        if (pump := rota.next_on(now)) is None or pump is jockey:
            return None
        room = self._throttling or self._known.given([*called, pump], 0.0, head) < flow
        return pump if room and self._loading([*called, pump], flow, head) > _STARVED else None

    def _suits_jockey(self, flow: float, head: float) -> bool:
        jockey = self._rota.jockey
        return jockey is not None and flow < _JOCKEY_LOAD * self._known.given([jockey], 2.0, head)

    def _regulated(self, pumps: Pumps) -> bool:
        return self._throttling or any(machine.on_drive for machine in pumps)

    def _loading(self, pumps: Pumps, flow: float, head: float) -> float:
        known = self._known
        if self._throttling:
            return known.loading(pumps, 2.0, head, min(flow / max(known.given(pumps, 2.0, head), 1e-9), 1.0))
        return known.loading(pumps, known.speed_for(pumps, flow, head), head)
