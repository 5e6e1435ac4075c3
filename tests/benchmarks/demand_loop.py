"""The daemon under a demand charge, on a simulated supply station with worn pumps and a stale station file.

The argument is the number of days. The month's bill takes the energy of those days for all of its 31.
"""

import sys
from time import process_time

from tests.support.files import changed, example
from tests.support.scheduled_runs import Metered
from tests.support.trials import DAY, shipped_scenario

PER_KW = 12.0


def main(days=5):
    scenario = shipped_scenario("hilltop", plant__wear={"efficiency": -6})
    station = example("hilltop", control=scenario["station"]["control"] | {"cycle": 30})
    runs = {
        "level control": changed(station, control__target={"kind": "level", "value": 54}),
        "a schedule on energy prices alone": station,
        "a schedule that knows the charge": changed(station, tariff__demand_charges={"price": PER_KW}),
    }
    print(f"{'':34} Energy EUR  Peak kW  Month EUR  Level m      CPU s  Each day's peak")
    for name, data in runs.items():
        began, run = process_time(), Metered(data, plant=scenario["plant"]).until(days * DAY)
        peaks, cost = 4 * run.energies.reshape(days, -1).max(axis=1), run.cost_of_energy()
        print(
            f"{name:34} {cost:10.0f} {peaks.max():8.0f} {cost * 31 / days + PER_KW * peaks.max():10.0f}",
            f" {run.levels().min():.2f}-{run.levels().max():.2f} {process_time() - began:6.0f} ",
            *peaks.round().astype(int),
            flush=True,
        )


if __name__ == "__main__":
    main(*map(int, sys.argv[1:]))
