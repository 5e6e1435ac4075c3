"""What a run did to the plant, counted from the plant's own truth and not from the controller's reports."""

import math
from collections import Counter
from collections.abc import Iterator, Sequence
from itertools import pairwise

from controller.station.schema.station import StagingSpec
from simulator.plant.pipework import Pipework
from simulator.plc.starters import Switching, rest_after
from simulator.site import Site

LOW_PRESSURE = 0.15  # how far under its target the head is low, as a share of the lift to that target
SHORT_FLOW = 0.02  # how far under its target a flow is short


class Tally:
    def __init__(self, site: Site) -> None:
        self.site = site
        self.pump_seconds = self.out_of_band = self.followed = 0.0
        self.low_pressure = self._short_of_target = 0.0  # seconds, and m³
        self.lowest_level, self.highest_level, self.highest_head = math.inf, -math.inf, -math.inf

    def note(self, seconds: float) -> None:
        plant, head = self.site.plant, self.site.plant.head
        for machine in plant.machines:
            if machine.speed:
                self.pump_seconds += seconds
                inside = machine.impeller.in_band(machine.speed, machine.blade, machine.flow, head)
                self.out_of_band += 0.0 if inside else seconds
        self.followed += seconds * self.site.plc.following
        self.highest_head = max(self.highest_head, plant.waterway.discharge_head)
        self._note_supply(seconds)
        if plant.station.storage:
            self.lowest_level = min(self.lowest_level, plant.stored_level)
            self.highest_level = max(self.highest_level, plant.stored_level)

    def _note_supply(self, seconds: float) -> None:
        plant, water = self.site.plant, self.site.plant.waterway
        needed, consumers = -math.inf, isinstance(water, Pipework) and water.consumers
        rise = self.site.timetabled_rise(plant.time)
        if plant.far_target is not None:
            needed = plant.far_target + rise + water.discharge_head - water.far_head
        elif plant.aim == "pressure":
            needed = plant.setpoint(plant.time) + rise
        elif isinstance(water, Pipework) and consumers:
            needed = water.levels(plant.time)[1] + water.resistance * water.wanted**2
        elif plant.aim == "flow" and plant.station.control.target:
            target = plant.setpoint(plant.time)
            self._short_of_target += (
                (target - water.flow) * seconds * (water.flow < (1 - SHORT_FLOW) * target)
            )
        if needed - water.discharge_head > LOW_PRESSURE * abs(needed - water.suction_level):
            self.low_pressure += seconds

    @property
    def undelivered(self) -> float:
        """The m³ that a flow target lacked, or that consumers went without on the main or behind a tank."""
        return self.site.plant.shortfall + self.site.plant.waterway.unmet + self._short_of_target

    @property
    def starts(self) -> Counter[str]:
        return Counter(switching.pump for switching in self.site.plc.starters.log if switching.on)

    @property
    def rules_broken(self) -> list[str]:
        return list(breaches(self.site.plc.starters.log, self.site.plant.station.staging or StagingSpec()))


def breaches(log: Sequence[Switching], rules: StagingSpec) -> Iterator[str]:
    starts = [switching for switching in log if switching.on]
    for earlier, later in pairwise(starts):
        if later.time - earlier.time < rules.start_gap - 1e-6 and not later.forced:
            yield f"start_gap: {later.pump} at {later.time:.0f} s"
    for pump in dict.fromkeys(switching.pump for switching in log):
        for earlier, later in pairwise(switching for switching in log if switching.pump == pump):
            rule, least = "min_run", rules.min_run
            if later.on:
                rule, least = "restart_after" if earlier.power_lost else "min_off", rest_after(earlier, rules)
            if later.time - earlier.time < least - 1e-6 and not later.forced:
                yield f"{rule}: {pump} at {later.time:.0f} s"
        own = [switching for switching in starts if switching.pump == pump]
        for earlier, later in zip(own, own[rules.starts_per_hour or len(own) :], strict=False):
            if later.time - earlier.time < 3600 - 1e-6 and not later.forced:
                yield f"starts_per_hour: {pump} at {later.time:.0f} s"
