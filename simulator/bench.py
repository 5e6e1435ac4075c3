"""The plant alone, behind someone else's PLC: its outputs are read, and its inputs are written."""

import math
import time
from collections.abc import Callable, Iterator
from typing import get_args

from controller.errors import InputError
from controller.field.devices import Links
from controller.field.link import LinkError, Piece, Refusal
from controller.field.read_plan import ReadPlan
from controller.field.scaling import beat_bytes, reading_of, sensed_bytes
from controller.field.signals import joined
from simulator.io_list import IoList
from simulator.plc.starters import Starters
from simulator.scenario import Scenario
from simulator.scenario_schema import PlcFault
from simulator.site import Site

_STEP, _LONGEST_STEP = 0.1, 1.0


class BarePlant(Site):
    """A site whose own PLC is never scanned."""

    def _settle(self) -> None:
        """It starts at rest: what runs is for the external PLC to say."""

    def move(self, outputs: dict[str, float], seconds: float) -> None:
        for machine in filter(Starters.obeys, self.plant.machines):
            machine.called = outputs[f"{machine.name}.command.run"] == 1
            machine.speed_wanted = outputs.get(f"{machine.name}.command.speed", machine.speed_wanted)
            machine.blade_wanted = outputs.get(f"{machine.name}.command.blade", machine.blade_wanted)
        self.plant.step(seconds)
        self.sensors.follow(seconds)
        self._apply_faults()

    def sensed(self) -> dict[str, float]:
        values = self.sensors.read()
        for machine in self.plant.machines:
            parts = {
                "running": machine.running,
                "changing": machine.changing,
                "fault": "trip" in machine.faults,
                "hand": "hand" in machine.faults,
                "blade": machine.blade,
            }
            values |= {f"{machine.name}.{part}": value for part, value in parts.items()}
        return values


class Bench:
    def __init__(self, scenario: Scenario, io_list: IoList) -> None:
        if theirs := [fault.kind for fault in scenario.spec.faults if fault.kind in get_args(PlcFault)]:
            raise InputError(f"the fault {theirs[0]} is the emulated PLC's. Remove it, and do it to yours.")
        if scenario.spec.plc.timeout is not None:
            raise InputError("plc.timeout is the emulated PLC's. Remove it from the scenario.")
        self.site, self._io = BarePlant(scenario), io_list
        self._link = Links().writing(io_list.plc)
        self._plan: ReadPlan | None = None
        self._beat = 0

    def step(self, seconds: float) -> str | None:
        """What is wrong, if anything. Until the PLC's outputs can be read, the plant's clock stands still."""
        try:
            outputs = self._outputs()
            if isinstance(outputs, str):
                return outputs
            self.site.move(outputs, seconds)
            return self._send(self.site.sensed())
        except LinkError as error:
            self._link.close(abort=True)
            self._plan = None
            return str(error)

    def in_real_time(self, duration: float, wait_until: Callable[[float], bool]) -> Iterator[str | None]:
        """Yields what each step says, until the time is up or `wait_until` says to stop."""
        began = before = time.monotonic()
        while before - began <= duration and wait_until(before + _STEP):
            now = time.monotonic()
            yield self.step(min(now - before, _LONGEST_STEP))
            before = now

    def close(self) -> None:
        self._link.close()

    def _outputs(self) -> dict[str, float] | str:
        if self._plan is None:
            self._link.connect()
            self._plan = ReadPlan(self._link, (signal.address for signal in self._io.outputs.values()))
        answers, outputs = self._plan.read(), {}
        for name, signal in self._io.outputs.items():
            data, place = answers[signal.address], f"{name} ({signal.spec.address})"
            if isinstance(data, Refusal):
                return f"{place} cannot be read: {data.why}"
            outputs[name] = reading_of(signal, data).value
            if name == "bench" and not outputs[name]:
                return f"{place} is off, so nothing is written. Set it only in a PLC that runs no real pump."
            if math.isnan(outputs[name]):
                return f"{place} holds no sensible value. Check its type and scaling."
        return outputs

    def _send(self, values: dict[str, float]) -> str | None:
        sensors, self._beat = self._io.sensors, self._beat + 1
        pieces = joined(
            Piece(signal.address, sensed_bytes(signal, values[name]), grain=signal.address.size)
            for name, signal in sensors.items()
            if not signal.is_beat
        )
        if beat := sensors.get("beat"):
            pieces.append(Piece(beat.address, beat_bytes(beat, self._beat)))
        for piece in pieces:
            if refusal := self._link.write(piece, self._io.plc.patience):
                first = next(signal for signal in sensors.values() if signal.address == piece.address)
                more = " and its neighbours" * (len(piece.data) > first.address.size)
                return f"{first.name} ({first.spec.address}){more} cannot be written: {refusal.why}"
        return None
