"""Where one running pump works."""

from typing import NamedTuple

from controller.units import SPECIFIC_WEIGHT

# Table arithmetic can leave a point on the band's edge this far outside it.
BAND_ROUNDING = 1e-7


class PumpPoint(NamedTuple):
    flow: float
    speed: float
    blade: float | None
    pump_head: float  # station head plus this pump's branch loss
    power: float  # electrical
    band_distance: float  # outside the band, as a share of best-efficiency flow
    # Power at the motor's terminals, its shaft and the pump's shaft; a surface model does not tell them.
    stages: tuple[float, float, float] | None
    on_curve: bool = True

    @property
    def in_band(self) -> bool:
        return self.on_curve and self.band_distance <= BAND_ROUNDING

    @property
    def water_power(self) -> float:
        return SPECIFIC_WEIGHT * self.flow * self.pump_head
