"""One random station planned by Pumpwright and judged by the textbook physics and a second solver."""

from typing import NamedTuple

from controller import api
from tests.support import rivals, textbook
from tests.support.files import station_of
from tests.support.random_stations import LEVEL, TABULATED, random_duty, random_station


class Verdict(NamedTuple):
    seed: int
    faults: list[str]
    gap: float  # %, the worst of the plans made
    excess: float | None  # % above the second solver
    proven: bool  # the second solver finished


def judge(seed, tabulated=False, count=None):
    data = random_station(seed, 2, TABULATED) if tabulated else random_station(seed, count)
    station, pumps = station_of(data), textbook.pumps_of(data)
    flow, head = random_duty(data, seed)
    stray_flow, stray_head = random_duty(data, seed, anywhere=True)
    plan = api.plan(station, flow=flow, head=head, level=LEVEL)
    others = [
        (api.plan(station, flow=stray_flow, head=stray_head, level=LEVEL), stray_flow),
        (api.plan(station, head=head, level=LEVEL, objective="efficiency"), None),
        (api.plan(station, head=head, level=LEVEL, objective="flow"), None),
    ]
    plans = [(plan, flow), *others]
    faults = [fault for made, duty in plans for fault in textbook.breaches(data, made, duty, LEVEL)]
    if tabulated:
        rival, proven = rivals.exhaustive(pumps, flow, head, LEVEL), True
    else:
        rival, proven = rivals.scip(data, pumps, flow, head, LEVEL)
    excess = None
    if rival is not None and plan["status"] != "optimal":
        faults.append(f"{plan['status']}, though a plan in band exists")
    elif rival is not None:
        excess = 100 * (plan["power"] / rival - 1)
        faults += ["above the second solver"] * (excess > 0.01)
        faults += ["bound above a real plan"] * (plan["bound"] > rival * (1 + 5e-6))
    gap = max(made["gap"] for made, _ in plans)
    return Verdict(seed, faults + ["gap"] * (gap > 0.1), gap, excess, proven)
