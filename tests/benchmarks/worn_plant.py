"""Records a worn plant in the simulator, calibrates on that record, and runs the controller on the result.

The optimum is the least power on the plant's true curves, at each moment's flow and head, without staging.
"""

import sys
import tempfile
from pathlib import Path

import numpy as np
import yaml

from controller import api
from controller.station.document import parse_document
from simulator.scenario import build_scenario
from simulator.trial import Trial
from tests.support import records
from tests.support.files import as_text, changed, example, station_of, written
from tests.support.in_process import pumpwright

STATION = example("m-station", control__cycle="10s")
WEAR = {
    "V1": (-7, -8),
    "V2": (-2, -1),
    "V3": (-4, -5),
    "F1": (-6, -9),
    "F2": (-1, -2),
}  # % of head, efficiency


def true_station():
    truth = changed(STATION)
    new = truth["models"].pop("main")
    for name, losses in WEAR.items():
        head, eta = (
            [c * (1 + loss / 100) for c in new[key]["poly"]]
            for key, loss in zip(("head", "efficiency"), losses, strict=True)
        )
        truth["models"][name], truth["pumps"][name]["model"] = (
            changed(new, head__poly=head, efficiency__poly=eta),
            name,
        )
    return truth


def trial(station, hours, seed, faults=()):
    """The plant is the same whatever file the controller is given."""
    plant = {"suction_level": {"low": 2, "high": 4}, "demand": {"low": 9000, "high": 20000, "variation": 5}}
    plant |= {"noise": 0.2, "pumps": {name: {"head": h, "efficiency": e} for name, (h, e) in WEAR.items()}}
    spec = {"version": 1, "duration": f"{hours}h", "seed": seed, "plant": plant, "faults": list(faults)}
    documents = [parse_document(as_text(data), Path("file.yaml")) for data in (STATION, spec)]
    running, told = Trial(build_scenario(*documents)), station_of(station)
    running.controller = type(running.controller)(told.works, told.settings, told.units, "plc")
    return running


def record(days):
    """The truth, once a minute. Pumps are out of service in turn, so that each has its share of running."""
    turns = [
        {"kind": "trip", "pump": name, "at": f"{5 * turn}h", "lasts": "5h"}
        for turn, name in enumerate(list(WEAR) * days)
    ]
    running, rows = trial(STATION, 24 * days, 1, turns), []
    plant = running.site.plant
    for now, _ in running.run():
        if now % 60 == 0:
            water = plant.waterway
            row = {"time": records.START + now, "suction_level": water.suction_level}
            row |= {"discharge_head": water.discharge_head, "flow": 3600 * water.flow}
            for pump in plant.machines:
                row |= {f"{pump.name}.speed": pump.speed, f"{pump.name}.flow": 3600 * pump.flow}
                row |= {f"{pump.name}.power": pump.power / 1000}
            rows.append(row)
    return {name: np.array([row[name] for row in rows]) for name in rows[0]}


def calibrated(columns):
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        files = written(folder, STATION), records.saved(folder, columns)
        assert pumpwright("calibrate", *files, "--out", folder / "out.yaml").code == 0
        return yaml.safe_load((folder / "out.yaml").read_text())


def excess(station, hours=24):
    """Over the optimum, in %."""
    running, truth, drawn, least = trial(station, hours, 2), station_of(true_station()), 0.0, 0.0
    plant = running.site.plant
    for now, _ in running.run():
        if now % 120 == 0:
            power = sum(pump.power for pump in plant.machines) / 1000
            best = api.plan(truth, flow=3600 * plant.waterway.flow, head=plant.head)["power"]
            drawn, least = drawn + power, least + min(best, power)  # no credit for leaving the band
    return 100 * (drawn / least - 1)


def main(days=3):
    read = records.spoiled(record(days), 1)
    print("A day's energy over the true optimum, in %, with the controller given")
    for name, station in (
        ("the catalogue", STATION),
        ("curves from a meter on each pump", calibrated(read)),
        ("curves from one flow meter", calibrated(records.without(read, ".flow"))),
        ("the true curves", true_station()),
    ):
        print(f"{name:34} {excess(station):5.2f}", flush=True)


if __name__ == "__main__":
    main(*map(int, sys.argv[1:]))
