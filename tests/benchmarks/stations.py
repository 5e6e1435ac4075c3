"""Seeded stations under Pumpwright and under their PLC alone. The judge is tests.support.beside_the_plc."""

import argparse
import sys
from collections import Counter
from concurrent.futures import ProcessPoolExecutor
from statistics import median

from simulator.baselines import Twin
from simulator.trial import Trial
from tests.support.beside_the_plc import judged
from tests.support.common_stations import KINDS, draw
from tests.support.files import as_text


def title(drawn):
    return f"seed {drawn.seed}: {drawn.kind} ({drawn.variant}), {drawn.fault or 'ordinary duty'}"


def tell(verdict):
    print(f"{title(verdict.drawn)}: {'; '.join(verdict.failures.values()) or 'passes'}")
    for side, run in (("Pumpwright", verdict.ours), ("PLC alone", verdict.plc)):
        if run:
            water = f"spill {run.spill:.2f} m³, undelivered {run.undelivered:.2f} m³"
            effort = f"{run.starts} starts, {run.energy:.4g} kWh for {run.pumped:.4g} m³"
            daemon = f", in charge {run.in_charge:.1%}, alarms {list(run.alarms)}" * (run is verdict.ours)
            print(f"    {side:11}{water}, low {run.low_pressure:.0f} s, {effort}{daemon}")


def table(verdicts):
    print(f"\n{'':11}{'ordinary duties':^58}{'faults':^14}")
    print(
        f"{'':11}{'runs':>6}{'fail':>6}{'by one start':>14}{'starts':>8}{'PLC':>7}{'median energy':>17}",
        end="",
    )
    print(f"{'runs':>8}{'fail':>6}")
    for kind in (*KINDS, "all"):
        own = [each for each in verdicts if kind in (each.drawn.kind, "all")]
        plain, faulty = ([each for each in own if bool(each.drawn.fault) == side] for side in (False, True))
        pairs = [(each.ours, each.plc) for each in plain if each.ours]
        more = [ours.energy / plc.energy_for(ours.pumped) - 1 for ours, plc in pairs if ours.pumped]
        print(
            f"{kind:11}{len(plain):6}{sum(bool(each.failures) for each in plain):6}"
            f"{sum(each.one_start_over for each in plain):14}{sum(ours.starts for ours, _ in pairs):8}"
            f"{sum(plc.starts for _, plc in pairs):7}{median(more or [0]):+17.1%}"
            f"{len(faulty):8}{sum(bool(each.failures) for each in faulty):6}"
        )
    failed = [each for each in verdicts if each.failures]
    for label, names in (
        ("criterion", [name for each in failed for name in each.failures]),
        ("fault", [each.drawn.fault for each in failed if each.drawn.fault]),
    ):
        counts = ", ".join(f"{name} {count}" for name, count in Counter(names).most_common())
        print(f"Failures by {label}: {counts or 'none'}")


def glance(plant):
    level = f"{plant.stored_level:6.2f} m" if plant.station.storage else ""
    speeds = " ".join(f"{100 * machine.speed:3.0f}" for machine in plant.machines)
    return f"{3600 * plant.waterway.flow:7.1f} m³/h {plant.waterway.discharge_head:6.1f} m {level} [{speeds}]"


def trace(seed, every):
    drawn = draw(seed)
    scenario = drawn.built()
    trial, twin, due = Trial(scenario), Twin(scenario), 0.0
    print(f"{title(drawn)}\n{drawn.scenario['faults']}")
    print("Flow, discharge head, stored level and speeds in %: under Pumpwright | under the PLC alone")
    for now, report in trial.run():
        for event in report.events:
            print(f"{now:7.0f} s  {event.kind}: {event.text}")
        if now >= due:
            due += every or scenario.spec.duration / 50
            twin.run(trial.site.plant.time)
            print(f"{now:7.0f} s  {glance(trial.site.plant)} | {glance(twin.site.plant)}  {report.state}")
    tell(judged(seed))


def main():
    parser = argparse.ArgumentParser(prog="python -m tests.benchmarks.stations", description=__doc__)
    parser.add_argument("count", nargs="?", type=int, default=500)
    parser.add_argument("first_seed", nargs="?", type=int, default=0)
    parser.add_argument("--jobs", type=int, default=1, help="how many processes to use")
    parser.add_argument("--kind", choices=KINDS, help="of those seeds, run only the stations of this kind")
    parser.add_argument("--trace", type=int, metavar="SEED", help="run one seed, with its events and a trace")
    parser.add_argument("--every", type=float, metavar="SECONDS", help="between the lines of a trace")
    parser.add_argument("--files", type=int, metavar="SEED", help="print one seed's station and scenario")
    given = parser.parse_args()
    if given.count < 1 or given.jobs < 1:
        parser.error("the count and --jobs must be 1 or more.")
    if given.files is not None:
        drawn = draw(given.files)
        return print(as_text(drawn.station), as_text(drawn.scenario), sep="---\n")
    if given.trace is not None:
        return trace(given.trace, given.every)
    seeds, verdicts = range(given.first_seed, given.first_seed + given.count), []
    seeds = [seed for seed in seeds if given.kind in (None, draw(seed).kind)]
    with ProcessPoolExecutor(given.jobs) as pool:
        for verdict in pool.map(judged, seeds):
            verdicts.append(verdict)
            if len(verdicts) % 10 == 0:
                failed = sum(bool(each.failures) for each in verdicts)
                print(f"{len(verdicts)} of {len(seeds)} run, {failed} failed", file=sys.stderr, flush=True)
    failing = [each for each in verdicts if each.failures]
    for verdict in failing:
        tell(verdict)
    table(verdicts)
    return bool(failing)


if __name__ == "__main__":
    sys.exit(main())
