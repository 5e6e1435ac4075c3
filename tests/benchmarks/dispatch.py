"""Power and time of dispatch beside SCIP, a particle swarm and the common-speed rule.

Each duty has a head of its own, and every solver's time includes all that it does for that head.
"""

import time

import numpy as np

from controller import api
from tests.support import rivals, textbook
from tests.support.files import station_of
from tests.support.random_stations import LEVEL, random_duty, random_station

SCIP_SECONDS = 20


def timed(work, *arguments, **options):
    start = time.perf_counter()
    return work(*arguments, **options), 1000 * (time.perf_counter() - start)


def equal_pumps(seed, count):
    data = random_station(seed, 1, plain=True)
    return data | {"pumps": {f"P{index}": data["pumps"]["P0"] for index in range(count)}}


def compare(title, stations, duties_each, shared_each):
    own_times, own_shared, rows = [], [], {"SCIP": [], "swarm": [], "common speed": []}
    unfinished = 0
    for data in stations:
        station, pumps = station_of(data), textbook.pumps_of(data)
        duties = [random_duty(data, seed) for seed in range(duties_each)]
        plans = [timed(api.plan, station, flow=flow, head=head, level=LEVEL) for flow, head in duties]
        own_times += [took for _, took in plans]
        for seed, (duty, (plan, took)) in enumerate(
            zip(duties[-shared_each:], plans[-shared_each:], strict=True)
        ):
            own_shared.append(took)
            (power, finished), scip_took = timed(rivals.scip, data, pumps, *duty, LEVEL, 1e-4, SCIP_SECONDS)
            unfinished += not finished
            for name, (found, spent) in {
                "SCIP": (power, scip_took),
                "swarm": timed(rivals.swarm, pumps, *duty, LEVEL, seed),
                "common speed": timed(rivals.common_speed, pumps, *duty, LEVEL),
            }.items():
                rows[name].append((np.nan if found is None else 100 * (found / plan["power"] - 1), spent))
    own = np.median(own_shared)
    spread = f"median {np.median(own_times):.2f} ms, 99th percentile {np.percentile(own_times, 99):.2f} ms"
    print(f"{title}: Pumpwright over {len(own_times)} duties: {spread}")
    print(f"  on {len(own_shared)} of them: {own:.2f} ms; SCIP stopped at {SCIP_SECONDS} s on {unfinished}")
    for name, results in rows.items():
        excess, spent = np.array(results).T
        speed = f"{np.median(spent):9.1f} ms ({np.median(spent) / own:6.0f} x)"
        more = (
            f"mean {np.nanmean(excess):+.3f} %, from {np.nanmin(excess):+.3f} to {np.nanmax(excess):+.3f} %"
        )
        print(f"  {name:13}{speed}  power {more}; no plan on {np.isnan(excess).sum()}", flush=True)


def main():
    for count, shared in ((4, 6), (8, 6), (16, 2), (24, 2)):
        compare(
            f"{count} unequal", [random_station(seed, count, plain=True) for seed in range(5)], 100, shared
        )
    compare("80 equal", [equal_pumps(seed, 80) for seed in range(5)], 20, 1)
    for count in (8, 24):
        times = []
        for seed in range(25):
            data = random_station(seed, count)
            station = station_of(data)
            duties = [random_duty(data, duty, anywhere=duty % 4 == 3) for duty in range(20)]
            times += [timed(api.plan, station, flow=flow, head=head, level=LEVEL)[1] for flow, head in duties]
        spread = f"median {np.median(times):.2f} ms, 99th percentile {np.percentile(times, 99):.2f} ms"
        print(f"{count} of mixed kinds, a quarter of duties anywhere: Pumpwright over {len(times)}: {spread}")


if __name__ == "__main__":
    main()
