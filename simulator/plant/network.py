"""The user's EPANET network as the waterway. Its own pump curves are then the truth."""

import math
import os
import tempfile
import warnings
import weakref
from collections.abc import Sequence
from pathlib import Path

from controller.errors import InputError, PumpwrightError
from controller.station.validation import likely
from controller.text import read_bytes, unicode_text
from controller.units import POWER
from simulator.plant.impellers import CurveImpeller
from simulator.plant.machines import Machine
from simulator.plant.vessel import Vessel
from simulator.scenario_schema import NetworkSpec

try:
    from epanet import toolkit as epanet
except ImportError:
    raise PumpwrightError("an EPANET network needs the epanet extra. Run pip install '.[epanet]'.") from None

_MOST_BYTES = 64 * 2**20
_FOR_EVER = 2**31 - 1


class Network:
    longest_step = math.inf

    def __init__(self, spec: NetworkSpec, folder: Path, machines: Sequence[Machine]) -> None:
        self.suction_level = self.discharge_head = self.flow = self.wanted = self.spilt = 0.0
        self.discharge_level, self.throttle, self.bypass = math.nan, math.inf, False
        self.outflow = self.delivered = self.unmet = 0.0
        self.opening = 1.0
        self.vessel: Vessel | None = None
        self.upsets: dict[str, float] = {}
        self._path, self._time = folder / spec.file, 0
        self._project = project = epanet.createproject()
        weakref.finalize(self, epanet.deleteproject, project)
        self._open()
        pumps = {
            epanet.getlinkid(project, link): link
            for link in range(1, epanet.getcount(project, epanet.LINKCOUNT) + 1)
            if epanet.getlinktype(project, link) == epanet.PUMP
        }
        nodes = range(1, epanet.getcount(project, epanet.NODECOUNT) + 1)
        tanks = {
            epanet.getnodeid(project, n): n for n in nodes if epanet.getnodetype(project, n) == epanet.TANK
        }
        self._links = [self._named("pump", spec.pumps[machine.name], pumps) for machine in machines]
        if len(set(self._links)) < len(self._links):
            raise InputError(
                f"{self._path}: two of the station's pumps are one pump here. Give each its own."
            )
        self._tank = None if spec.tank is None else self._named("tank", spec.tank, tanks)
        self._inlet, self._outlet = epanet.getlinknodes(project, self._links[0])
        every = {epanet.getnodeid(project, node): node for node in nodes}
        self._far_end = self._outlet if spec.far_end is None else self._named("node", spec.far_end, every)
        self._take_over_pumps()
        self._multiplier = epanet.getoption(project, epanet.DEMANDMULT)
        epanet.setflowunits(project, epanet.CMH)  # and with it, metres
        epanet.settimeparam(project, epanet.DURATION, _FOR_EVER)
        try:
            epanet.openH(project)
            epanet.initH(project, epanet.NOSAVE)
        except Exception as error:  # noqa: BLE001 (the toolkit raises nothing narrower)
            raise InputError(f"{self._path}: {error}. Fix the network in EPANET.") from None

    @property
    def far_head(self) -> float:
        return float(epanet.getnodevalue(self._project, self._far_end, epanet.HEAD))

    def _open(self) -> None:
        data = read_bytes(self._path, _MOST_BYTES)
        text = unicode_text(data) or data.decode("latin-1")
        with tempfile.TemporaryDirectory() as scratch:
            plain = Path(scratch, "network.inp")
            plain.write_text(text, encoding="utf-8")
            try:
                epanet.open(self._project, str(plain), os.devnull, "")
            except Exception as error:  # noqa: BLE001
                fix = "Open it in EPANET, which names the line, and export it again."
                raise InputError(f"{self._path}: {error}. {fix}") from None

    def _named(self, what: str, name: str, known: dict[str, int]) -> int:
        if name not in known:
            raise InputError(f"{self._path}: has no {what} {name!r}. {likely(name, known)}")
        return known[name]

    def _take_over_pumps(self) -> None:
        """The file's own patterns, controls and rules must leave the station's pumps alone."""
        project = self._project
        for link in self._links:
            epanet.setlinkvalue(project, link, epanet.LINKPATTERN, 0)
        for control in range(epanet.getcount(project, epanet.CONTROLCOUNT), 0, -1):
            if epanet.getcontrol(project, control)[1] in self._links:
                epanet.deletecontrol(project, control)
        for rule in range(epanet.getcount(project, epanet.RULECOUNT), 0, -1):
            _, thens, elses, _ = epanet.getrule(project, rule)
            actions = [epanet.getthenaction(project, rule, n + 1) for n in range(thens)]
            actions += [epanet.getelseaction(project, rule, n + 1) for n in range(elses)]
            if any(action[0] in self._links for action in actions):
                epanet.deleterule(project, rule)

    def advance(self, time: float, seconds: float) -> None:
        """EPANET counts whole seconds, and may cut a step short where a tank fills or a pattern changes."""
        while (left := int(time + seconds + 1e-6) - self._time) > 0:
            epanet.settimeparam(self._project, epanet.HYDSTEP, left)
            self._time += epanet.nextH(self._project) or left
            if self._time < int(time + seconds + 1e-6):
                self._balance()

    def _balance(self) -> None:
        with warnings.catch_warnings(action="ignore"):  # a pump that cannot lift is no news during a start
            try:
                epanet.runH(self._project)
            except Exception as error:  # noqa: BLE001
                fix = "Check that it solves in EPANET with these pumps off."
                raise PumpwrightError(f"{self._path}: at {self._time} s, {error}. {fix}") from None

    def solve(self, machines: Sequence[Machine], time: float) -> None:
        project = self._project
        demand = max(self.upsets.get("demand", 100.0), 1e-3) / 100
        epanet.setoption(project, epanet.DEMANDMULT, self._multiplier * demand)
        for link, machine in zip(self._links, machines, strict=True):
            epanet.setlinkvalue(project, link, epanet.SETTING, machine.speed if machine.speed > 0.05 else 0.0)
        self._balance()
        self.suction_level = epanet.getnodevalue(project, self._inlet, epanet.HEAD)
        # With nothing to feed them, EPANET gives its consumers an absurdly negative head.
        self.discharge_head = max(epanet.getnodevalue(project, self._outlet, epanet.HEAD), self.suction_level)
        if self._tank:
            self.discharge_level = epanet.getnodevalue(project, self._tank, epanet.HEAD)
        head = self.discharge_head - self.suction_level
        for link, machine in zip(self._links, machines, strict=True):
            impeller = machine.impeller
            machine.flow = max(epanet.getlinkvalue(project, link, epanet.FLOW), 0.0) / 3600
            if isinstance(impeller, CurveImpeller) and machine.flow:
                machine.power = impeller.drawn(
                    epanet.getlinkvalue(project, link, epanet.ENERGY) * POWER["kW"]
                )
            else:  # EPANET charges nothing for a pump that turns against a shut check valve
                machine.power = impeller.power(machine.speed, machine.blade, machine.flow, head)
        self.flow = self.outflow = self.delivered = self.wanted = sum([machine.flow for machine in machines])
