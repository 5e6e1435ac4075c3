"""What the electrical supply allows now: the file's limits, and any that come as signals."""

from collections.abc import Mapping

from controller.control.sensing.instruments import QUALITIES
from controller.control.settings import Settings, SupplyLimits
from controller.control.snapshot import SUPPLY_SIGNALS, Reading


class Supply:
    def __init__(self, settings: Settings) -> None:
        self._settings = settings
        self._last: dict[str, float] = {}

    def read(self, signals: Mapping[str, Reading]) -> tuple[SupplyLimits, dict[str, str]]:
        """With the conditions found. A signal that is lost keeps its last value, and zero means no limit."""
        fixed, last, found = self._settings.supply, self._last, {}
        if not signals:
            return fixed, {}
        for name, reading in ((name, signals[name]) for name in SUPPLY_SIGNALS if name in signals):
            if reading.quality == "good" and reading.value >= 0:
                last[name] = reading.value
            else:
                found[f"reading_estimated:{name}"] = QUALITIES.get(reading.quality, QUALITIES["out_of_range"])
        generator = self._settings.on_generator if last.get("on_generator") else fixed
        power = min(fixed.power, generator.power, last.get("power_limit") or fixed.power)
        return SupplyLimits(
            power, min(fixed.speed, generator.speed, last.get("speed_limit") or fixed.speed)
        ), found
