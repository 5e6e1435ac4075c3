"""Power and time of dispatch beside SCIP, a particle swarm and the common-speed rule.

python -m tests.benchmarks.dispatch

Each duty has a head of its own, and every solver's CPU time includes all that it does for that head.
"""

import time

import numpy as np

from controller import api
from tests.support import rivals, scip, textbook
from tests.support.files import station_of
from tests.support.random_stations import ALGEBRAIC, LEVEL, random_duty, random_station

SCIP_SECONDS = 10
STATIONS = 5


def timed(work, *arguments, **options):
    start = time.thread_time()
    return work(*arguments, **options), 1000 * (time.thread_time() - start)


def equal_pumps(seed, count):
    data = random_station(seed, 1, plain=True)
    return data | {"pumps": {f"P{index}": data["pumps"]["P0"] for index in range(count)}}


def scip_equations(data, pumps, flow, head):
    return scip.on_equations(data, pumps, flow, head, LEVEL, gap=1e-3, seconds=SCIP_SECONDS)


def scip_tables(data, pumps, flow, head):
    tables = [pump.stretches(head, LEVEL, 48) for pump in pumps]
    return scip.on_tables(data, pumps, tables, (flow, flow), gap=1e-4, seconds=SCIP_SECONDS)


RIVALS = {
    "SCIP, equations": scip_equations,
    "SCIP, tables": scip_tables,
    "particle swarm": lambda _, pumps, *duty: scip.Answer(rivals.swarm(pumps, *duty, LEVEL, 0), True),
    "common speed": lambda _, pumps, *duty: scip.Answer(rivals.common_speed(pumps, *duty, LEVEL), True),
}


def own_plans(data, place, count, anywhere_every=0):
    station = station_of(data)
    duties = [
        random_duty(data, 1000 * place + n, anywhere=bool(anywhere_every) and n % anywhere_every == 0)
        for n in range(count)
    ]
    return [(duty, *timed(api.plan, station, flow=duty[0], head=duty[1], level=LEVEL)) for duty in duties]


def spread(times):
    median, slow = np.percentile(times, [50, 99])
    return f"Pumpwright on {len(times)} duties: median {median:.2f} ms, 99th percentile {slow:.2f} ms"


def compare(title, stations, duties_each, shared_each):
    times, shared_times, rows = [], [], {name: [] for name in RIVALS}
    for place, data in enumerate(stations):
        pumps, plans = textbook.pumps_of(data), own_plans(data, place, duties_each)
        times += [took for _, _, took in plans]
        for duty, plan, took in plans[-shared_each:]:
            shared_times.append(took)
            for name, rival in RIVALS.items():
                answer, spent = timed(rival, data, pumps, *duty)
                excess = np.nan if answer.value is None else 100 * (answer.value / plan["power"] - 1)
                rows[name].append((excess, spent, answer.proven))
    own = np.median(shared_times)
    print(f"{title}. {spread(times)}; on the {len(shared_times)} put to the others, {own:.2f} ms")
    for name, results in rows.items():
        excess, spent, proven = np.array(results).T
        found = excess[~np.isnan(excess)]
        line = f"  {name:16}{np.median(spent):9.1f} ms ({np.median(spent) / own:6.0f} x)"
        if len(found):
            line += f"  power {found.mean():+.3f} % ({found.min():+.3f} to {found.max():+.3f})"
        if len(found) < len(excess):
            line += f"  no plan on {len(excess) - len(found)}"
        if not proven.all():
            line += f"  stopped at {SCIP_SECONDS} s on {(proven == 0).sum()}"
        print(line, flush=True)


def main():
    for count, shared in ((4, 4), (8, 4), (16, 1), (24, 1)):
        stations = [random_station(seed, count, plain=True) for seed in range(STATIONS)]
        compare(f"{count} unequal", stations, 100, shared)
    compare("80 equal", [equal_pumps(seed, 80) for seed in range(STATIONS)], 20, 1)
    print("With a quarter of the duties anywhere, in or out of reach:")
    for title, count, kinds, stations in (
        ("of mixed kinds", 8, ALGEBRAIC, 25),
        ("of mixed kinds", 24, ALGEBRAIC, 25),
        ("at fixed speed", 24, ("fixed",), 10),
        ("with continuous blades", 4, ("continuous", "drive continuous"), 5),
    ):
        plans = [own_plans(random_station(seed, count, kinds), seed, 20, 4) for seed in range(stations)]
        print(f"  {count} {title}. {spread([took for own in plans for _, _, took in own])}", flush=True)


if __name__ == "__main__":
    main()
