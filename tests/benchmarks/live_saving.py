"""The page's modelled saving beside the saving against a twin plant under local control, for each scenario.

`python -m tests.benchmarks.live_saving [STATION...]`
"""

import sys

from controller.page.saving import Ledger, saving_now
from simulator.baselines import Baselines
from simulator.trial import Trial
from tests.support.watched import STATIONS, shipped

EVERY = 60


def measure(scenario, until=None):
    """Modelled and twin, in %."""
    trial, ledger = Trial(scenario), Ledger()
    for now, report in trial.run(until):
        if now % EVERY == 0:
            ledger.note(report, saving_now(scenario.station.works, report), EVERY)
    modelled = 100 * ledger.saved["common_speed"] / ledger.baselines["common_speed"]
    return modelled, Baselines(scenario).summary(trial.tally, trial.cycles)["saving"]


if __name__ == "__main__":
    for name in sys.argv[1:] or STATIONS:
        print("{:11} modelled {:5.2f} %, twin {:5.2f} %".format(name, *measure(shipped(name))), flush=True)
