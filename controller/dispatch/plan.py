"""A plan, and the terms it was made on."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Literal, NamedTuple

from controller.hydraulics.point import PumpPoint
from controller.units import SPECIFIC_WEIGHT

Status = Literal["optimal", "out_of_band", "surplus", "unreachable"]
FLOW_TOLERANCE = 1e-4


@dataclass(frozen=True)
class Service:
    """Which pumps a plan may use, by their place in the station file."""

    on: frozenset[int] = frozenset()
    off: frozenset[int] = frozenset()
    # Running outside the plan's control: they give no flow here, but count against the limits.
    others: frozenset[int] = frozenset()
    blades: Mapping[int, float] = field(default_factory=dict)  # held at these angles
    order: tuple[int, ...] = ()  # of equal pumps, the earlier runs first
    counted: bool = True  # False: the limits on how many run are not applied


class Bound(NamedTuple):
    """No plan does better than `value`: it is a lower bound, except on the most flow."""

    on: Literal["power", "specific_energy", "band_distance", "flow"]
    value: float
    gap: float  # a fraction: of the plan's own value, or for band distance of best-efficiency flow


@dataclass(frozen=True, slots=True)
class Plan:
    status: Status
    head: float
    points: Mapping[int, PumpPoint]  # of the running pumps
    bound: Bound
    reason: str | None = None
    finished: bool = True  # False: time ran out, and a better plan or status may exist

    @property
    def flow(self) -> float:
        return sum([point.flow for point in self.points.values()], 0.0)

    @property
    def power(self) -> float:
        return sum([point.power for point in self.points.values()], 0.0)

    @property
    def band_distance(self) -> float:
        return sum([point.band_distance for point in self.points.values()], 0.0)

    @property
    def specific_energy(self) -> float:
        """J/m³."""
        return self.power / self.flow if self.points else 0.0

    @property
    def meets_flow(self) -> bool:
        return self.status in ("optimal", "out_of_band")


def efficiency_chain(points: list[PumpPoint], head: float, lift: float | None) -> dict[str, float | None]:
    """Each stage's output over its input, summed over the pumps, so that the product is the whole.

    A surface model gives only wire to water, which is counted under `pump`.
    """
    stages = [(p.power, *(p.stages or (p.power,) * 3), p.water_power) for p in points]
    delivered = SPECIFIC_WEIGHT * head * sum(point.flow for point in points)
    powers = [*map(sum, zip(*stages, strict=True)), delivered] if points else [0.0] * 6
    names = ("drive", "motor", "transmission", "pump", "pipework")
    chain: dict[str, float | None] = {
        name: out / into if into else None for name, into, out in zip(names, powers, powers[1:], strict=False)
    }
    if all(point.stages is None for point in points):
        chain.update(drive=None, motor=None, transmission=None)
    chain["pools"] = pools = None if lift is None or not points else lift / head
    chain["station"] = delivered * (1.0 if pools is None else pools) / powers[0] if points else None
    return chain
