"""An EPANET network that is stepped by hand. Several stations may pump into one."""

import os
import tempfile
import warnings
import weakref
from collections.abc import Collection
from pathlib import Path

from controller.errors import InputError, PumpwrightError
from controller.station.validation import likely
from controller.text import read_bytes, unicode_text

try:
    from epanet import toolkit as epanet
except ImportError:
    raise PumpwrightError("an EPANET network needs the epanet extra. Run pip install '.[epanet]'.") from None

__all__ = ["Mains", "epanet"]
_MOST_BYTES = 64 * 2**20
_FOR_EVER = 2**31 - 1


class Mains:
    def __init__(self, path: Path) -> None:
        self.path, self._time = path, 0
        self.project = project = epanet.createproject()
        weakref.finalize(self, epanet.deleteproject, project)
        self._open()
        self.multiplier = epanet.getoption(project, epanet.DEMANDMULT)
        epanet.setflowunits(project, epanet.CMH)  # and with it, metres
        epanet.settimeparam(project, epanet.DURATION, _FOR_EVER)
        try:
            epanet.openH(project)
            epanet.initH(project, epanet.NOSAVE)
        except Exception as error:  # noqa: BLE001 (the toolkit raises nothing narrower)
            raise InputError(f"{path}: {error}. Fix the network in EPANET.") from None

    def head(self, node: int) -> float:
        return float(epanet.getnodevalue(self.project, node, epanet.HEAD))

    def _open(self) -> None:
        data = read_bytes(self.path, _MOST_BYTES)
        text = unicode_text(data) or data.decode("latin-1")
        with tempfile.TemporaryDirectory() as scratch:
            plain = Path(scratch, "network.inp")
            plain.write_text(text, encoding="utf-8")
            try:
                epanet.open(self.project, str(plain), os.devnull, "")
            except Exception as error:  # noqa: BLE001
                fix = "Open it in EPANET, which names the line, and export it again."
                raise InputError(f"{self.path}: {error}. {fix}") from None

    def named(self, what: str, name: str, known: dict[str, int]) -> int:
        if name not in known:
            raise InputError(f"{self.path}: has no {what} {name!r}. {likely(name, known)}")
        return known[name]

    def take_over(self, links: Collection[int]) -> None:
        """The file's own patterns, controls and rules must leave the station's pumps alone."""
        project = self.project
        for link in links:
            epanet.setlinkvalue(project, link, epanet.LINKPATTERN, 0)
        for control in range(epanet.getcount(project, epanet.CONTROLCOUNT), 0, -1):
            if epanet.getcontrol(project, control)[1] in links:
                epanet.deletecontrol(project, control)
        for rule in range(epanet.getcount(project, epanet.RULECOUNT), 0, -1):
            _, thens, elses, _ = epanet.getrule(project, rule)
            actions = [epanet.getthenaction(project, rule, n + 1) for n in range(thens)]
            actions += [epanet.getelseaction(project, rule, n + 1) for n in range(elses)]
            if any(action[0] in links for action in actions):
                epanet.deleterule(project, rule)

    def advance(self, time: float, seconds: float) -> None:
        """EPANET counts whole seconds, and may cut a step short where a tank fills or a pattern changes."""
        while (left := int(time + seconds + 1e-6) - self._time) > 0:
            epanet.settimeparam(self.project, epanet.HYDSTEP, left)
            self._time += epanet.nextH(self.project) or left
            if self._time < int(time + seconds + 1e-6):
                self.balance()

    def balance(self) -> None:
        with warnings.catch_warnings(action="ignore"):  # a pump that cannot lift is no news during a start
            try:
                epanet.runH(self.project)
            except Exception as error:  # noqa: BLE001
                fix = "Check that it solves in EPANET with these pumps off."
                raise PumpwrightError(f"{self.path}: at {self._time} s, {error}. {fix}") from None
