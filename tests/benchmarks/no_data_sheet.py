"""Calibration from `init`'s guess, beside a plain quadratic fit, on the fifth of a record that neither saw.

Arguments: the number of records, the first seed, the hours in each, and of how many one gets a second guess.
"""

import sys
import tempfile
from pathlib import Path

import numpy as np
import yaml

from tests.support import records
from tests.support import supply_records as supply
from tests.support.in_process import pumpwright
from tests.support.textbook import curve


def guessed(folder, flow, head):
    path = folder / f"guess-{flow:.3f}.yaml"
    assert not pumpwright(
        "init", path, "--flow", flow * supply.FLOW, "--head", head * supply.HEAD, "--drives", 2
    ).code
    path.write_text(f"{path.read_text()}\nconstants: {{suction_level: {supply.LEVEL}}}\n")
    return path


def calibrated(folder, columns, flow, head):
    files = guessed(folder, flow, head), records.saved(folder, columns)
    found = pumpwright("calibrate", *files, "--out", folder / "out.yaml", "--json").record
    return found, yaml.safe_load((folder / "out.yaml").read_text())


def judged(station, rows):
    """The error in flow, by the textbook's reading of the file, and whether every head curve falls."""
    total, falls = 0.0, True
    for name in supply.NAMES:
        model, speeds = station["models"][station["pumps"][name]["model"]], rows[f"{name}.speed"]
        flows = np.linspace(*model.get("flow_range") or np.array(model["head"]["points"])[[0, -1], 0], 400)
        heads = curve(model["head"])(flows)
        falls &= bool((np.diff(heads) < 0).all() and heads[-1] > 0)
        wanted = (rows["discharge_head"] - supply.LEVEL) / np.maximum(speeds, 0.1) ** 2
        total = total + speeds * np.interp(wanted, heads[::-1], flows[::-1])
    return supply.error(total, rows), falls


def trial(seed, hours, guesses):
    """The plain fit's error, then the error and soundness from each guess."""
    columns, cut = supply.supply_record(seed, hours), int(0.8 * hours)
    early, late = supply.part(columns, slice(cut)), supply.whole_hours(supply.part(columns, slice(cut, None)))
    with tempfile.TemporaryDirectory() as folder:
        factors = np.random.default_rng([seed, 1]).uniform(0.7, 1.3, (guesses, 2))
        ours = [judged(calibrated(Path(folder), early, *guess)[1], late) for guess in factors]
    return supply.error(supply.plain_fit(early)(late), late), ours


def main(count=200, first=1000, hours=1500, every=4):
    trials = [trial(seed, hours, 1 + (seed % every == 0)) for seed in range(first, first + count)]
    plain, ours = np.array([(plain, own[0][0]) for plain, own in trials]).T
    excess = np.array([max(error for error, _ in own) - plain for plain, own in trials])
    print(
        f"{count} records of {hours} h. Mean error: plain {plain.mean():.2f} %, calibrate {ours.mean():.2f} %"
    )
    print(f"Most above the plain fit: {excess.max():.2f} points; over 0.2 in {(excess > 0.2).sum()}")
    print(f"Unphysical files: {sum(not falls for _, own in trials for _, falls in own)}")
    print(f"Most between two guesses: {max(abs(own[0][0] - own[-1][0]) for _, own in trials):.2f} points")
    print("Seeds over 0.2:", *(first + np.flatnonzero(excess > 0.2)))


if __name__ == "__main__":
    main(*map(int, sys.argv[1:]))
