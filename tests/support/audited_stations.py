"""Simulated stations: the audit of each one's SCADA export, beside what the closed loop then saves.

The export is of the PLC's own control, on worn pumps that the station file takes for new. Each lever is then
pulled on the same plant and demand, with the file that `calibrate --out` writes, and counted on the plant's
own meters for the same water. Dispatch is counted against the PLC, and every other lever against dispatch.
A lever passes if the audit's figure is within a fifth of the closed loop's saving.
"""

import random
from typing import NamedTuple

import numpy as np
import yaml

from controller.daemon.closed_loop import ClosedLoop
from controller.station.timetable import Timetable
from simulator.baselines import Twin
from simulator.trial import Trial
from tests.support import records
from tests.support.files import changed, example, written
from tests.support.in_process import pumpwright
from tests.support.trials import DAY, scenario_of

WITHIN = 0.2
KINDS = ("logger", "system curve", "tank", "well", "tank, demand charge")
QUARTER, CYCLE = 900.0, 15
_CONTROL = {"mode": "control", "cycle": CYCLE, "ramp": 1, "resume_after": "2min"}
_FAR_END = 43.0


class Case(NamedTuple):
    station: dict
    plant: dict
    seed: int
    levers: dict  # by name: the changes to the station file that pull it
    options: tuple = ()


def case_of(seed):
    luck, kind = random.Random(seed), KINDS[seed % len(KINDS)]
    tariff = changed(example("hilltop")["tariff"], price=round(luck.uniform(0.12, 0.2), 3))
    tariff["periods"][1].pop("days")
    if kind in ("logger", "system curve"):
        peak = luck.uniform(1100, 1500)
        friction = luck.uniform(8, 15)
        system = {"static_head": _FAR_END - 1, "resistance": friction / peak**2}
        station = example("hilltop", storage=None, schedule=None, tariff=tariff, system=None)
        station["control"] = _CONTROL | {"target": {"kind": "pressure", "value": _FAR_END + friction + 1}}
        station["staging"] |= {"min_run": "30min", "min_off": "15min"}
        plant = {"demand": {"low": luck.uniform(0.3, 0.45) * peak, "high": peak, "variation": 5}, **system}
        target = {"kind": "critical_point", "value": _FAR_END}
        if kind == "system curve":
            station["system"], target = system | {"static_head": _FAR_END}, {"kind": "system_curve"}
        levers = {"head": {"control__target": target}}
        options = ("--far-end", _FAR_END) if kind == "logger" else ()
    else:
        peak, options = luck.uniform(800, 1150), ()
        station, level = example("hilltop", tariff=tariff), 54
        load = {"low": luck.uniform(0.25, 0.5) * peak, "high": peak, "variation": 8}
        plant = {"demand": load}
        station["storage"]["volume"][1][1] = round(luck.uniform(6000, 12000))
        if kind == "well":
            volume = [[0, 0], [7, round(luck.uniform(4000, 9000))]]
            station["storage"] = {"side": "suction", "levels": [0.5, 6.5], "volume": volume}
            station["system"]["static_head"], station["schedule"] = 54, {"reserve": [0.5, 1.0]}
            plant, level = {"inflow": load}, 2
        if kind == "tank, demand charge":
            tariff["demand_charges"] = {"price": round(luck.uniform(6, 15), 1), "hours": "07:00-21:00"}
        station["control"] = _CONTROL | {"target": {"kind": "level", "value": level}}
        levers = {"timing": {"control__target": {"kind": "schedule", "value": level}}}
    # The PLC takes the pumps in turn, and one of them is far worse than the rest.
    losses = luck.sample([luck.uniform(0, 3), luck.uniform(3, 8), luck.uniform(10, 18)], 3)
    plant["pumps"] = {
        name: {"efficiency": -round(loss, 1), "head": -round(luck.uniform(0.1, 0.4) * loss, 1)}
        for name, loss in zip(station["pumps"], losses, strict=True)
    }
    return Case(station, plant, seed, levers, options)


class Meters:
    """The plant's own energy and water, and the instruments' means over each row."""

    def __init__(self, site, scenario, row=QUARTER):
        self.site, self.scenario, self._row, self._readings, self.rows = site, scenario, row, [], []
        self._energies, self._stored = [0.0], self._volume()

    def _volume(self):
        storage = self.scenario.station.works.storage
        sign = 1 if storage and storage.side == "discharge" else -1
        return sign * storage.volume(self.site.plant.stored_level) if storage else 0.0

    def note(self, exporting=False):
        plant = self.site.plant
        if plant.time >= QUARTER * len(self._energies) - 1e-6:
            self._energies.append(plant.energy / 3.6e6)
        if not exporting:
            return
        self._readings.append(self.site.sensors.read() | {"critical_head": plant.waterway.far_head})
        if plant.time >= self._row * (len(self.rows) + 1) - 1e-6:
            self.rows.append(
                {key: np.mean([one[key] for one in self._readings]) for key in self._readings[0]}
            )
            self._readings = []

    def per_m3(self, began):
        """The kWh and the bill, with any demand charge for its share of the month."""
        kwh, spec = np.diff(self._energies), self.scenario.station.spec
        bill = kwh @ Timetable.of(spec).prices(began + QUARTER * np.arange(len(kwh) + 1))
        demand, plant = 0.0, self.site.plant
        for charge in spec.tariff.demand_charges:
            first, last = (minute // 15 for minute in charge.hours)
            demand += charge.price * 4 * kwh.reshape(-1, 96)[:, first:last].max() * len(kwh) / 96 / 31
        load = plant.volume - (self._volume() - self._stored)
        return np.array([kwh.sum() / plant.volume, bill / plant.volume + demand / load])


def _scenario(case, station, plant=None):
    return scenario_of(station, plant=plant or case.plant, seed=case.seed)


def exported(case, days, folder, row=QUARTER):
    """The record's file, and the kWh and money for each m³ under the PLC."""
    scenario = _scenario(case, case.station)
    twin, began = Twin(scenario), Trial(scenario).began
    meters = Meters(twin.site, scenario, row)
    for time in np.arange(10, days * DAY + 1, 10).tolist():
        twin.run(time)
        meters.note(exporting=True)
    names = ["suction_level", "discharge_head", "flow", *["critical_head"] * bool(case.options)]
    names += ["discharge_level"] * (case.station.get("storage", {}).get("side") == "discharge")
    names += [f"{pump}.{part}" for pump in case.station["pumps"] for part in ("speed", "power")]
    columns = {"time": began + row * np.arange(len(meters.rows))}
    for name in names:
        unit = 3600 if name == "flow" else 1e-3 if name.endswith("power") else 1
        columns[name] = unit * np.array([one[name] for one in meters.rows])
    return records.saved(folder, columns), meters.per_m3(began)


def in_closed_loop(case, station, days, plant=None):
    """The plant's wear is counted from the data sheet, whatever curves the controller is given."""
    true = changed(case.station, control=station["control"])
    trial = Trial(scenario := _scenario(case, true, plant))
    trial.loop = ClosedLoop(_scenario(case, station, plant).station)
    meters = Meters(trial.site, scenario)
    for _ in trial.run(days * DAY):
        meters.note()
    return meters.per_m3(trial.began)


def _overhauled(case, calibrated, pump):
    model = calibrated["pumps"][pump]["model"]
    station = changed(
        calibrated, **{"models__renewed": case.station["models"]["lift"], f"pumps__{pump}__model": "renewed"}
    )
    if all(other["model"] != model for other in station["pumps"].values()):
        del station["models"][model]
    return changed(station, **{f"pumps__{pump}__assumed_loss": None}), changed(
        case.plant, **{f"pumps__{pump}": None}
    )


def compared(case, days, folder, row=QUARTER, only=None):
    """By lever: the audit's record, and the % of energy and of the bill that the closed loop saves."""
    record, conventional = exported(case, days, folder, row)
    file, out = written(folder, case.station), folder / "calibrated.yaml"
    levers = pumpwright("replay", file, record, "--json", *case.options).record["audit"]["levers"]
    pumpwright("calibrate", file, record, "--out", out)
    calibrated = yaml.safe_load((out if out.exists() else file).read_text())
    dispatched, found = in_closed_loop(case, calibrated, days), {}
    for lever in levers:
        name, before, after = lever["pump"] or lever["lever"], dispatched, None
        if name == "dispatch":
            before, after = conventional, dispatched
        elif only and name not in only:
            continue
        elif name in case.levers:
            after = in_closed_loop(case, changed(calibrated, **case.levers[name]), days)
        elif lever["pump"]:
            station, plant = _overhauled(case, calibrated, name)
            after = in_closed_loop(case, station, days, plant)
        if after is not None:
            found[name] = lever, 100 * (before - after) / conventional
    return found
