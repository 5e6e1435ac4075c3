"""EPANET as the judge of the plant's hydraulics, and as a plant in its own right."""

import itertools
from statistics import mean

import numpy as np
import pytest

from controller.errors import InputError
from simulator.site import Site
from tests.support.files import changed, example, reference_file
from tests.support.trials import HOUR, Run, scenario_of

pytest.importorskip("epanet", reason="the epanet extra is not installed")


def network_of(station, folder, suction, extra=""):
    """The station as EPANET sees it: a reservoir, the pumps, a main that loses R·Q², and an outfall."""
    lines = [
        "[OPTIONS]",
        "Units CMH",
        "Accuracy 1e-7",
        "Trials 200",
        "[JUNCTIONS]",
        "header 0",
        "[RESERVOIRS]",
    ]
    lines += [f"well {suction}", f"outfall {station['system']['static_head']}"]
    # A short smooth pipe of 1 m², whose minor loss K·v²/2g is the main's whole resistance.
    minor = station["system"]["resistance"] * 3600**2 * 2 * 9.81456
    lines += ["[PIPES]", f"main header outfall 0.01 1128.379 150 {minor}", "[PUMPS]"]
    lines += [f"{name} well header HEAD h-{pump['model']}" for name, pump in station["pumps"].items()]
    lines += ["[ENERGY]", *(f"Pump {name} Efficiency e-{p['model']}" for name, p in station["pumps"].items())]
    lines += ["[CURVES]"]
    for name, model in station["models"].items():
        for kind in ("head", "efficiency"):
            curve = np.polynomial.Polynomial(model[kind]["poly"])
            lines += [f"{kind[0]}-{name} {q} {curve(q)}" for q in np.linspace(*model["flow_range"], 60)]
    (folder / "station.inp").write_text("\n".join([*lines, extra, "[END]"]))
    return {"file": "station.inp", "pumps": {name: name for name in station["pumps"]}}


def operating_points(station, folder):
    """(ours, EPANET's) for each set of speeds that keeps every running pump inside its flow range."""
    station = changed(station, control__target={"kind": "flow", "value": 1000})
    for model in station["models"].values():
        model["moody_exponent"] = 0.1  # as EPANET has it
    network = {"network": network_of(station, folder, 3)}
    plants = [
        Site(scenario_of(station, folder=folder, plant=p)).plant for p in ({"suction_level": 3}, network)
    ]
    choices = [(0, 0.85, 0.93, 1) if machine.on_drive else (0, 1) for machine in plants[0].machines]
    for speeds in itertools.product(*choices):
        for plant in plants:
            for machine, speed in zip(plant.machines, speeds, strict=True):
                machine.speed = speed
            plant.waterway.solve(plant.machines, 0)
        ranges = [station["models"][pump["model"]]["flow_range"] for pump in station["pumps"].values()]
        judged = [(m, span) for m, span in zip(plants[1].machines, ranges, strict=True) if m.speed]
        if judged and all(low < 3600 * m.flow / m.speed < high for m, (low, high) in judged):
            yield plants


@pytest.mark.parametrize("name", ["m-station", "unequal"])
def test_operating_points_agree_with_epanet(name, tmp_path):
    worst, count = dict.fromkeys(("flow", "head", "power"), 0.0), 0
    for ours, theirs in operating_points(example(name), tmp_path):
        count += 1
        flows = [a.flow / b.flow for a, b in zip(ours.machines, theirs.machines, strict=True) if b.speed]
        ratios = {"flow": flows, "head": [ours.head / theirs.head], "power": [ours.power / theirs.power]}
        worst = {key: max(worst[key], *(abs(r - 1) for r in ratios[key])) for key in worst}
    assert count > 50
    assert max(worst.values()) < 0.005


def anytown(target):
    """The sample's three pumps, with their curves read from the sample itself."""
    path = reference_file("data/epanet/anytown-modified.inp")
    rows = [line.split() for line in path.read_text().partition("[CURVES]")[2].partition("[")[0].splitlines()]
    head, efficiency = ([[float(r[1]), float(r[2])] for r in rows if r[:1] == [curve]] for curve in "12")
    model = {"head": {"points": head}, "efficiency": {"points": efficiency}, "flow_range": [300, 1800]}
    station = {
        "version": 1,
        "station": "anytown",
        "units": {"flow": "m3/h", "head": "m", "power": "kW"},
        "models": {"m": model | {"motor": {"rated_power": 750, "efficiency": 95}}},
        "pumps": {name: {"model": "m", "drive": {"speed": [0.7, 1], "efficiency": 97}} for name in "ABC"},
        "limits": {"min_suction_level": 0, "max_discharge_head": 95},
        "storage": {"side": "discharge", "levels": [66.6, 71.4], "volume": [[66, 0], [72, 6500]]},
        "control": {"mode": "control", "cycle": 20, "target": target, "ramp": 0.5},
        "staging": {"min_run": "30min", "min_off": "15min", "start_gap": 60, "starts_per_hour": 2},
    }
    network = {"file": str(path), "pumps": {"A": "111", "B": "222", "C": "333"}, "tank": "65"}
    return Run(station, plant={"network": network})


def test_holds_a_tank_level_on_anytown():
    run = anytown({"kind": "level", "value": 69, "band": 0.6}).until(24 * HOUR)
    levels = run.series("level", 5 * HOUR)
    # At the peak, the second pump is due between the lag level and a third of the way to the override.
    lag, override = 68.4 - 0.8 * 0.6, 68.4 - 0.85 * (68.4 - 66.6)
    assert lag - (lag - override) / 3 < min(levels) < max(levels) < 69.6
    assert mean(run.series("level", 13 * HOUR)) == pytest.approx(69, abs=0.15)
    assert run.tally.followed > 23.9 * HOUR
    assert run.tally.rules_broken == []


def test_the_files_own_controls_and_rules_leave_the_pumps_alone(tmp_path):
    station = example("unequal", control__target={"kind": "flow", "value": 3500})
    orders = "[CONTROLS]\nLINK L1 CLOSED AT TIME 0.05\n"
    orders += "[RULES]\nRULE 1\nIF SYSTEM TIME > 0.05\nTHEN PUMP L2 STATUS IS CLOSED"
    network = network_of(station, tmp_path, 3, orders)
    run = Run(station, folder=tmp_path, plant={"network": network}).until(600)
    assert min(run.series("flow", 100)) == pytest.approx(3500, rel=0.01)


@pytest.mark.parametrize(
    ("change", "words"),
    [
        ({"pumps__L1": "l-1"}, "has no pump 'l-1'. Did you mean 'L1'"),
        ({"pumps__L1": "L2"}, "two of the station's pumps are one pump here"),
        ({"pumps__L1": None}, "does not say which of the network's pumps is L1"),
        ({"file": "absent.inp"}, "no such file"),
        ({"file": "broken.inp"}, "Open it in EPANET"),
        ({"tank": "T1"}, "has no tank 'T1'"),
    ],
)
def test_a_network_that_does_not_fit_is_refused(tmp_path, change, words):
    (tmp_path / "broken.inp").write_text("[PIPES]\nmain nowhere elsewhere 1 1 1\n")
    network = changed(network_of(example("unequal"), tmp_path, 3), **change)
    with pytest.raises(InputError, match=words):
        Site(scenario_of(example("unequal"), folder=tmp_path, plant={"network": network}))
