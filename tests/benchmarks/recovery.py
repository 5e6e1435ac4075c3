"""How near calibration comes to known curves, beside the papers' plain least squares. About two minutes.

Each figure is the worst error of any pump, at any point that it visited, in any of the seeds.
"""

import sys
import tempfile
from pathlib import Path

import numpy as np
import yaml

from tests.support import records
from tests.support.files import offline_m, written
from tests.support.in_process import pumpwright

CASES = {
    "a meter on each pump": ((), {}, False),
    "the same, noisy speeds": ((), {"speeds_too": True}, False),
    "the same, rows unrelated": ((), {}, True),
    "one flow meter": ((".flow",), {}, False),
    "one flow meter, noisy speeds": ((".flow",), {"speeds_too": True}, False),
    "one flow meter, rows unrelated": ((".flow",), {}, True),
    "one flow and one power meter": ((".flow", ".power"), {}, False),
}


def plain_errors(clean, read, name):
    on = clean[f"{name}.speed"] > 0

    def rated(columns):
        speeds = columns[f"{name}.speed"][on]
        heads = (columns["discharge_head"] - columns["suction_level"])[on]
        return columns[f"{name}.flow"][on] / speeds, heads / speeds**2

    flows, heads = rated(clean)
    return np.abs(np.polynomial.Polynomial.fit(*rated(read), 2)(flows) / heads - 1).max()


def main(seeds=5, rows=4000):
    truth = records.worn_m()
    print(f"{rows} rows, {seeds} seeds. Worst error in %: head, efficiency; head by plain least squares")
    for case, (absent, noise, spot) in CASES.items():
        errors, plain = [], []
        for seed in range(seeds):
            clean = records.m_running(truth, rows, seed, spot)
            read = records.spoiled(clean, seed, **noise)
            with tempfile.TemporaryDirectory() as name:
                folder = Path(name)
                files = written(folder, offline_m()), records.saved(folder, records.without(read, *absent))
                assert pumpwright("calibrate", *files, "--out", folder / "out.yaml", "--json").record
                fitted = yaml.safe_load((folder / "out.yaml").read_text())
            errors += [records.worst_errors(fitted, clean, pump) for pump in truth["pumps"]]
            plain += [] if absent else [plain_errors(clean, read, pump) for pump in truth["pumps"]]
        head, efficiency = 100 * np.max(errors, axis=0)
        print(
            f"{case:32} {head:5.2f} {efficiency:5.2f}",
            f"{100 * max(plain):6.2f}" if plain else "",
            flush=True,
        )


if __name__ == "__main__":
    main(*map(int, sys.argv[1:]))
