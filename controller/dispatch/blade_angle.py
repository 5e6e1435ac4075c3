"""The one blade angle, set by hand, that is best over a season's heads."""

from typing import NamedTuple

from controller.dispatch.plan import Service
from controller.dispatch.planner import Planner
from controller.hydraulics.waterworks import Waterworks
from controller.units import SPECIFIC_WEIGHT


class Spell(NamedTuple):
    head: float
    seconds: float
    flow: float  # the least this pump must give
    lift: float  # between the pools, on which the efficiency is stated


class Season(NamedTuple):
    angle: float
    volume: float
    energy: float
    efficiency: float
    seconds_out_of_band: float
    failed_heads: list[float]  # where the pump cannot give the flow within its limits


def season_at(works: Waterworks, pump: int, angle: float, spells: list[Spell], level: float | None) -> Season:
    others = frozenset(range(len(works.pumps))) - {pump}
    alone = Service(on=frozenset({pump}), off=others, blades={pump: angle}, counted=False)
    volume = energy = useful = out_of_band = 0.0
    failed = []
    for spell in spells:
        plan = Planner(works, spell.head, level, alone).least_energy(spell.flow)
        if not plan.meets_flow:
            failed.append(spell.head)
            continue
        volume += plan.flow * spell.seconds
        energy += plan.power * spell.seconds
        useful += SPECIFIC_WEIGHT * plan.flow * spell.lift * spell.seconds
        out_of_band += spell.seconds * (plan.status != "optimal")
    return Season(angle, volume, energy, useful / energy if energy else 0.0, out_of_band, failed)


def best_season(seasons: list[Season]) -> Season | None:
    """Of the angles that serve every head: the least time out of band, then the best efficiency."""
    usable = [season for season in seasons if not season.failed_heads]
    return min(usable, key=lambda season: (season.seconds_out_of_band, -season.efficiency), default=None)
