"""An air vessel on the header. It stands at the datum, and its air keeps its temperature."""

ATMOSPHERE = 10.33  # m of water


class Vessel:
    def __init__(self, volume: float, precharge: float) -> None:
        self._volume, self._precharge = volume, precharge

    def water(self, head: float) -> float:
        """By Boyle's law. It is empty at the precharge and below."""
        if head <= self._precharge:
            return 0.0
        return self._volume * (head - self._precharge) / (head + ATMOSPHERE)
