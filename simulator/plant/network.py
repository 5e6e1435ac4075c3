"""The user's EPANET network as the waterway. Its own pump curves are then the truth."""

import math
from collections.abc import Sequence

from controller.errors import InputError
from controller.units import POWER
from simulator.plant.impellers import CurveImpeller
from simulator.plant.machines import Machine
from simulator.plant.mains import Mains, epanet
from simulator.plant.vessel import Vessel
from simulator.scenario_schema import NetworkSpec


class Network:
    longest_step = math.inf

    def __init__(self, spec: NetworkSpec, mains: Mains, machines: Sequence[Machine]) -> None:
        self.suction_level = self.discharge_head = self.flow = self.wanted = self.spilt = 0.0
        self.discharge_level, self.throttle, self.bypass = math.nan, math.inf, False
        self.outflow = self.delivered = self.unmet = 0.0
        self.opening = 1.0
        self.vessel: Vessel | None = None
        self.upsets: dict[str, float] = {}
        self._mains, project = mains, mains.project
        pumps = {
            epanet.getlinkid(project, link): link
            for link in range(1, epanet.getcount(project, epanet.LINKCOUNT) + 1)
            if epanet.getlinktype(project, link) == epanet.PUMP
        }
        nodes = range(1, epanet.getcount(project, epanet.NODECOUNT) + 1)
        tanks = {
            epanet.getnodeid(project, n): n for n in nodes if epanet.getnodetype(project, n) == epanet.TANK
        }
        self._links = [mains.named("pump", spec.pumps[machine.name], pumps) for machine in machines]
        if len(set(self._links)) < len(self._links):
            raise InputError(
                f"{mains.path}: two of the station's pumps are one pump here. Give each its own."
            )
        self._tank = None if spec.tank is None else mains.named("tank", spec.tank, tanks)
        self._inlet, self._outlet = epanet.getlinknodes(project, self._links[0])
        every = {epanet.getnodeid(project, node): node for node in nodes}
        self._far_end = self._outlet if spec.far_end is None else mains.named("node", spec.far_end, every)
        mains.take_over(self._links)

    @property
    def far_head(self) -> float:
        return self._mains.head(self._far_end)

    def advance(self, time: float, seconds: float) -> None:
        self._mains.advance(time, seconds)

    def solve(self, machines: Sequence[Machine], time: float) -> None:
        project = self._mains.project
        demand = max(self.upsets.get("demand", 100.0), 1e-3) / 100
        epanet.setoption(project, epanet.DEMANDMULT, self._mains.multiplier * demand)
        for link, machine in zip(self._links, machines, strict=True):
            epanet.setlinkvalue(project, link, epanet.SETTING, machine.speed if machine.speed > 0.05 else 0.0)
        self._mains.balance()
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
