"""Conventional control, as a competent engineer would commission it.

It acts on the readings that the daemon is shown. Its settings come from the true curves and lags, as if
they had been measured on site, which is the safe side for a baseline.
"""

from simulator.plant.plant import Plant
from simulator.plc.cascade import Cascade, HeadCurve
from simulator.plc.commissioning import Commissioning
from simulator.plc.level_control import LevelControl
from simulator.plc.rota import Rota
from simulator.plc.starters import Starters
from simulator.plc.transmitters import Transmitters


class LocalControl:
    def __init__(self, plant: Plant, starters: Starters, curve: HeadCurve | None) -> None:
        self.settling = False  # the plant's clock is held, before a run
        known, self._readings = Commissioning(plant), Transmitters(plant.station)
        self._rota = Rota(plant, starters, known)
        self._loop: LevelControl | Cascade
        if plant.station.storage and plant.aim in ("level", "schedule"):
            self._loop = LevelControl(plant, self._rota, known, self._readings)
        else:
            self._loop = Cascade(plant, self._rota, known, self._readings, curve)

    def track(self) -> None:
        """While the daemon is followed, so that a hand-back starts from what runs."""
        self._rota.wanted = len(self._rota.called)
        self._loop.track()

    def step(self, values: dict[str, float], now: float, seconds: float) -> None:
        self._readings.values = values
        self._rota.supervise(now, seconds)
        self._loop.step(now, seconds, self.settling)
