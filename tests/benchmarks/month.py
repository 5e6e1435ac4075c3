"""Thirty simulated days on two stations, beside the optimum, conventional control and throttling."""

import sys
import time

from simulator.baselines import Baselines, Twin
from simulator.trial import Trial
from tests.support.files import example
from tests.support.trials import DAY, beside_the_optimum, scenario_of, shipped_scenario


def pace(scenario):
    """Cycles a second of CPU time over a day: with the controller, and for the plant and its PLC alone."""
    trial, twin, began = Trial(scenario), Twin(scenario), time.process_time()
    for _ in trial.run(DAY):
        pass
    middle = time.process_time()
    twin.run(DAY)
    return trial.cycles / (middle - began), trial.cycles / (time.process_time() - middle)


def month(name, days):
    scenario = scenario_of(example(name), shipped_scenario(name))
    trial = Trial(scenario)
    ratio = beside_the_optimum(trial, days * DAY, every=23)
    ours = Baselines(scenario).summary(trial.tally, trial.cycles)
    print(f"\n{name}, {days:g} days: {100 * (ratio - 1):+.2f} % against the instant-by-instant optimum")
    print(f"{'':20}{'MWh':>9}{'saved %':>9}{'starts':>8}{'out of band %':>15}{'unserved %':>12}{'broken':>8}")
    for label, run in {"pumpwright": ours, **ours["baselines"]}.items():
        saved, unserved = 1 - ours["energy_kwh"] / run["energy_kwh"], run["unserved_m3"] / run["volume_m3"]
        print(
            f"{label:20}{run['energy_kwh'] / 1000:9.1f}{100 * saved:9.2f}{run['starts']:8}"
            f"{run['out_of_band']:15.1f}{100 * unserved:12.2f}{len(run['rules_broken']):8}"
        )
    print("{:.0f} cycles a second; the plant alone does {:.0f}.".format(*pace(scenario)))
    constant, curve = (
        ours["baselines"][twin]["energy_kwh"] for twin in ("constant_pressure", "conventional")
    )
    head, dispatch = 1 - curve / constant, (curve - ours["energy_kwh"]) / constant
    print(f"Of constant pressure's energy, lower head saves {head:.2%} and better dispatch {dispatch:.2%}.")


if __name__ == "__main__":
    for station in sys.argv[2:] or ("m-station", "unequal"):
        month(station, float(sys.argv[1]) if len(sys.argv) > 1 else 30)
