"""A week of the valley under the centre: `python -m tests.benchmarks.centre [DAYS]`.

Every tank must stay within its limits, and every node above its least pressure. With no fault, the cost may
be 5 % above that of foresight. That is a day which repeats, planned at leisure on the true demand and never
run on the stations. It starts from the model's levels or from those at the week's end, whichever is cheaper.
Water that the week took from the tanks or left in them is charged at its mean cost.
"""

import sys
from dataclasses import replace

from controller.network.centre.day_plan import plan_day
from controller.network.planning.search import Effort
from simulator.valley import Valley
from tests.support.coordinated import HOUR, MONDAY, Coordinated


def foresight(run, demand):
    now = run.centre.situation(run.valley.time, MONDAY)
    known = replace(now, demands=dict.fromkeys(now.demands, demand / 100))
    starts = ({tank.name: tank.start for tank in run.file.model.tanks}, run.valley.levels)
    plans = [plan_day(run.file, replace(known, levels=levels), None, Effort(600, 150)) for levels in starts]
    return min(plan.schedule.outcome.cost for plan in plans if not plan.harms)


def daily_cost(valley, stored):
    pumped = sum(valley.sites[name].plant.volume for name in ("river", "wells"))
    return valley.cost * (1 - (valley.stored - stored) / pumped) * 24 * HOUR / valley.time


def say(name, run, more=""):
    valley = run.valley
    levels = ", ".join(
        f"{tank.name} {valley.lowest[tank.name]:.2f} to {valley.highest[tank.name]:.2f} m"
        f" (limits {tank.levels[0]:g} to {tank.levels[-1]:g})"
        for tank in run.file.model.tanks
    )
    print(f"{name}: {levels}; least head to spare {run.spare_head:.1f} m; {valley.starts} starts.", end=" ")
    print(f"{more}Alarms: {sorted(run.alarms) or 'none'}", flush=True)


def ordinary(days, demand):
    run = Coordinated(demand)
    stored, alone = run.valley.stored, Valley(run.file, MONDAY, demand)
    run.until(24 * days)
    while alone.time < run.valley.time:
        alone.step({})
    cost, best = daily_cost(run.valley, stored), foresight(run, demand)
    costs = f"A day costs {cost:.1f}, {100 * (cost / best - 1):+.1f} % on foresight's {best:.1f}"
    plcs = f"the PLCs alone {daily_cost(alone, stored):.1f}, with {alone.starts} starts"
    say(f"Demand {demand} %", run, f"{costs}; {plcs}. ")


def troubled(days):
    """Each fault comes while the tanks are low or are being filled, and the later ones overlap."""
    trip = {"kind": "trip", "pump": "P1", "at": "23h", "lasts": "60h"}
    run = Coordinated(110, {"river": [trip]}).until(min(57, 24 * days))
    run.cut = {"wells"}
    run.until(min(99, 24 * days)).cut = set()
    run.until(min(123, 24 * days)).killed = True
    say("A trip, a lost station and a killed centre", run.until(24 * days))


if __name__ == "__main__":
    days = int(sys.argv[1]) if sys.argv[1:] else 7
    ordinary(days, 110)
    ordinary(days, 90)
    troubled(days)
