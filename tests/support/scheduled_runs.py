"""Closed-loop runs with storage, metered by the quarter of an hour from the plant's own truth."""

import json
from datetime import UTC, datetime

import numpy as np

from controller.station.timetable import Timetable
from simulator.trial import Trial
from tests.support.trials import DAY, HOUR, scenario_of

QUARTER = 900.0


def price_message(start, prices, minutes=15):
    start = datetime.fromtimestamp(start, UTC).isoformat()
    return json.dumps({"version": 1, "start": start, "minutes": minutes, "prices": list(prices)}).encode()


def by_quarters(values):
    """A scenario's profile that holds each value for 15 minutes."""
    points = [[(at + part) / 4, float(value)] for at, value in enumerate(values) for part in (0, 0.999)]
    return {"points": [*points, [1e5, 0]]}


class Metered(Trial):
    """`day_ahead` has a price for each quarter. Each day's are published at 14:00 on the day before."""

    def __init__(self, station, day_ahead=None, **keys):
        super().__init__(scenario_of(station, **keys))
        self.plant, self._day_ahead, self._published = self.site.plant, day_ahead, 0
        self.events, self.report, self.all_stopped = [], None, 0.0
        self._meters, self._levels = [(0.0, 0.0)], []

    def until(self, end):
        plant = self.plant
        while (now := plant.time) < end - 1e-6:
            if self._day_ahead is not None and now >= self._published * DAY - 10 * HOUR:
                if prices := list(self._day_ahead[96 * self._published :][:96]):
                    self.loop.scheduler.hear([price_message(self.began + self._published * DAY, prices)])
                self._published += 1
            self.report = self.cycle() or self.report
            self.events += [(now, event) for event in self.report.events]
            self._levels.append(plant.stored_level)
            self.all_stopped += (plant.time - now) * (not self.running)
            if plant.time >= QUARTER * len(self._meters) - 1e-6:
                self._meters.append((plant.energy / 3.6e6, plant.volume))
        return self

    @property
    def running(self):
        return {machine.name for machine in self.plant.machines if machine.running}

    @property
    def alarms(self):
        return {alarm.id: alarm.text for alarm in self.report.alarms}

    def said(self, words):
        return [time for time, event in self.events if words in event.text]

    @property
    def energies(self):
        return np.diff(np.array(self._meters)[:, 0])

    def cost_of_energy(self):
        """At the time-of-use prices, for as much water as left or entered the storage from outside."""
        edges, storage = (
            self.began + QUARTER * np.arange(len(self._meters)),
            self.scenario.station.works.storage,
        )
        cost = self.energies @ Timetable.of(self.scenario.station.spec).prices(edges)
        gained = storage.volume(self._levels[-1]) - storage.volume(self._levels[0])
        return cost * (1 + (gained if storage.side == "suction" else -gained) / self.plant.volume)

    @property
    def flows(self):
        return 4 * np.diff(np.array(self._meters)[:, 1])

    def levels(self, first=0.0, last=np.inf):
        levels = np.array(self._levels)
        times = self.scenario.station.settings.cycle * np.arange(1, len(levels) + 1)
        return levels[(times > first) & (times <= last)]
