"""A booster's last pump at night: it boosts the vessel, sleeps, and wakes when the pressure has fallen."""

from controller.station.schema.station import SleepSpec
from simulator.plant.machines import Machine
from simulator.plant.plant import Plant
from simulator.plant.vessel import Vessel
from simulator.plc.rota import Rota

_USUAL_BAND = 0.075  # for boost and wake, as a share of the lift to the target
_IDLE_FLOWS = 0.04, 0.2  # the bounds on the flow at which it sleeps, as shares of the pump's best flow
_WORTH_SLEEPING, _LONGEST_BOOST = 30.0, 30.0


class Sleep:
    def __init__(self, plant: Plant, rota: Rota, vessel: Vessel, target: float) -> None:
        spec, unit = plant.station.control.sleep or SleepSpec(), plant.station.units.sizes().head
        usual = _USUAL_BAND * abs(target - plant.waterway.suction_level)
        self._boost, self.wake = (usual if band is None else band * unit for band in (spec.boost, spec.wake))
        self._after, self._rota, self._vessel = spec.after, rota, vessel
        staging = plant.station.staging
        self._min_off = staging.min_off if staging else 0.0
        self.draw = 0.0  # from the vessel, while asleep
        self._idle_for, self._water = 0.0, 0.0

    @property
    def boost(self) -> float:
        return self._boost if self._idle_for > self._after else 0.0

    def reset(self) -> None:
        self._idle_for = 0.0

    def watch(self, head: float, seconds: float) -> None:
        water = self._vessel.water(head)
        self.draw += ((self._water - water) / seconds - self.draw) * min(seconds / 2, 1.0)
        self._water = water

    def due(self, pump: Machine, flow: float, head: float, target: float, now: float, seconds: float) -> bool:
        """Whether the only running pump is to stop now."""
        starters, best = self._rota.starters, pump.impeller.best_point(pump.blade)[0]
        relieved = any(starters.ready(m, now) for m in self._rota.order if m not in (pump, self._rota.jockey))
        stored = self._vessel.water(target + self._boost) - self._vessel.water(target - self.wake)
        lasts = _WORTH_SLEEPING if relieved else max(_WORTH_SLEEPING, self._min_off)
        idle = flow < min(max(stored / lasts, _IDLE_FLOWS[0] * best), _IDLE_FLOWS[1] * best)
        if not pump.on_drive:  # it cannot slow down, so it works as on a pressure switch
            idle = head >= target + self._boost
        # It never sleeps unless some pump could wake.
        able = starters.may_stop(pump, now) and (relieved or starters.ready(pump, now))
        holding = able and head > target - self.wake / 2 and (idle or self.boost > 0)
        self._idle_for = self._idle_for + seconds if holding else 0.0
        if not self.boost:
            return False
        overdue = self._idle_for > self._after + _LONGEST_BOOST
        charged = head >= target + 0.9 * self._boost or (overdue and idle)
        if charged or overdue:
            self.reset()
        return charged
