"""How often the range that `replay` states holds the true saving, on seeded records of a worn station M.

The true saving is taken in two ways. One is a replay of the noiseless record on the true curves. The other
runs the pumps that the controller chose from the fitted curves on the true ones, by the textbook's physics.
"""

import sys
import tempfile
from pathlib import Path
from unittest import mock

import numpy as np

from controller.calibration.saving_range import Doubt
from tests.support import records
from tests.support.files import changed, offline_m, written
from tests.support.in_process import pumpwright

RULES = {"staging": {"min_run": "10min", "min_off": "10min"}}
CASES = {
    "flow and power on each pump": (),
    "one flow and one power meter": (".flow", ".power"),
    "one flow meter, no power": (".flow", "power"),
    "the same, curves guessed": (".flow", "power"),
}


def worn(random):
    station = offline_m(**RULES)
    new = station["models"].pop("main")
    for name, pump in station["pumps"].items():
        flow, head, gain = random.uniform([0.92, 0.96, 0.88], 1.0)
        heads, etas = (
            [float(size * c / flow**power) for power, c in enumerate(new[key]["poly"])]
            for key, size in (("head", head), ("efficiency", gain))
        )
        station["models"][name], pump["model"] = changed(new, head__poly=heads, efficiency__poly=etas), name
    return station


def guessed(random):
    flow, head = (random.uniform(0.7, 1.3, 2) * [7000, 40]).tolist()
    model = {"head": {"points": [[flow, head]]}, "efficiency": {"points": [[flow, 80]]}}
    model |= {"motor": {"rated_power": 2000, "efficiency": 95}, "source": {"motor": "guessed"}}
    return offline_m(**RULES) | {"models": {"main": model}}


def on_true_pumps(truth, clean, moments):
    """The chosen pumps, with their drives trimmed to give the recorded flow at the recorded head."""
    heads, chosen = clean["discharge_head"] - clean["suction_level"], np.array([m.speeds for m in moments]).T
    rows = np.searchsorted(clean["time"], [moment.spell.time for moment in moments])

    def run(factor):
        speeds = {n: k * (factor if n[0] == "V" else 1) for n, k in zip(truth["pumps"], chosen, strict=True)}
        return records.run(truth, speeds, heads[rows])

    ours = run(records.bisect(lambda f: clean["flow"][rows] - run(f)["flow"], np.full(len(rows), 0.9), 1.1))
    return 100 * (1 - ours["power"].sum() / ours["flow"].sum() * clean["flow"].sum() / clean["power"].sum())


def trial(seed, case, folder, rows=200):
    random = np.random.default_rng([seed, 2])
    truth = worn(random)
    clean = {name: own[::2] for name, own in records.m_running(truth, 2 * rows, seed).items()}
    clean["time"] = records.START + 300 * np.arange(rows)
    read = records.without(records.spoiled(clean, seed, outliers=0.02), *CASES[case])
    filed = written(folder, guessed(random) if "guessed" in case else offline_m(**RULES))
    with mock.patch.object(
        Doubt, "against_record", autospec=True, side_effect=Doubt.against_record
    ) as watched:
        found = pumpwright("replay", filed, records.saved(folder, read), "--json").record
    files = written(folder, truth), records.saved(folder, records.without(clean, "flow", "power"))
    ideal = pumpwright("replay", *files, "--as-filed", "--json").record["saving_percent"]
    if found["saving_percent"] is None or ideal is None:
        return None
    return *found["saving_range_percent"], ideal, on_true_pumps(truth, clean, watched.call_args.args[1])


def main(count=25, first=1000):
    print("Ranges stated; holding the saving on true curves; on true pumps; median width; clear of zero")
    for place, case in enumerate(CASES):
        with tempfile.TemporaryDirectory() as folder:
            trials = [trial(first + place * count + seed, case, Path(folder)) for seed in range(count)]
        low, high, *truths = np.array([one for one in trials if one]).T
        held = [int(((low <= true) & (true <= high)).sum()) for true in truths]
        print(f"{case:30}", len(low), *held, f"{np.median(high - low):.1f}", (low > 0).sum(), flush=True)


if __name__ == "__main__":
    main(*map(int, sys.argv[1:]))
