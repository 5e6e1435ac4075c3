"""Turns a write to the registers into remote commands, and their answers into Modbus's."""

import asyncio
import struct
from collections.abc import Callable, Sequence
from concurrent.futures import Future
from time import monotonic
from typing import NamedTuple

from controller.control.report import Alarm
from controller.scada.numbering import ALARMS, alarm_name
from controller.scada.protocol import (
    BUSY,
    FAILURE,
    ILLEGAL_ADDRESS,
    ILLEGAL_FUNCTION,
    ILLEGAL_VALUE,
    ModbusError,
)
from controller.scada.registers import EVERY_ALARM, Register
from controller.station.schema.remote import RemoteSpec
from controller.store.orders_file import Answer
from controller.telemetry.tags import TagWrite, Values, write_of

Submit = Callable[[TagWrite, RemoteSpec], Future[Answer] | None]

PATIENCE = 5.0
_REPEAT_AFTER = 60.0
_CODES = {"not_allowed": ILLEGAL_ADDRESS, "too_many": BUSY}


class _Judged(NamedTuple):
    write: TagWrite
    at: float
    code: int  # 0 if it was accepted


class Writes:
    """An RTU writes its outputs at every scan. Only a change is a command, or the disk would wear out."""

    def __init__(
        self, table: list[Register], rules: RemoteSpec, submit: Submit, orders: Callable[[], Values]
    ) -> None:
        self._registers = {register.offset: register for register in table if register.tag.command}
        self._rules, self._submit, self._orders = rules, submit, orders
        self._repeat_after = min(_REPEAT_AFTER, rules.target_lapses_after / 3)
        self._judged: dict[str, _Judged] = {}  # the last for each tag
        self.acknowledging = 0  # as last written

    async def write(self, offset: int, data: bytes, client: str, alarms: Sequence[Alarm]) -> None:
        """In the order of their addresses, up to the first that is refused."""
        if not self._rules.allow:
            raise ModbusError(ILLEGAL_FUNCTION)
        sender, given = f"modbus:{client}", self._parsed(offset, data)
        local = any(register.tag.name == "orders/local_target" and value for register, value in given)
        for register, value in given:
            tag, orders = register.tag, self._orders()
            if tag.command == "acknowledge":
                await self._acknowledge(register, int(value), sender, alarms)
            elif tag.command != "set_target":
                if bool(value) != orders[tag.name].value:
                    await self._command(tag.name, write_of(tag, bool(value), sender))
            elif local or tag.name == "orders/target":
                write = write_of(tag, None if local else value, sender)
                in_force = write.arguments["value"] == orders["orders/target"].value
                if not in_force or write.arguments["value"] is not None:
                    await self._command("orders/target", write, in_force)

    def _parsed(self, offset: int, data: bytes) -> list[tuple[Register, float]]:
        given: list[tuple[Register, float]] = []
        while data:
            register = self._registers.get(offset)
            if not register or len(data) < 2 * register.size:  # half a number is never taken
                raise ModbusError(ILLEGAL_ADDRESS)
            (value,) = struct.unpack_from(">f" if register.size == 2 else ">H", data)
            if register.tag.command not in self._rules.allow:
                raise ModbusError(ILLEGAL_ADDRESS)
            if register.tag.kind == "flag" and value > 1:
                raise ModbusError(ILLEGAL_VALUE)
            given.append((register, value))
            offset, data = offset + register.size, data[2 * register.size :]
        return given

    async def _acknowledge(
        self, register: Register, number: int, sender: str, alarms: Sequence[Alarm]
    ) -> None:
        """Only at a change: acknowledging has a failed pump tried again, which must not go on by itself."""
        if len(ALARMS) < number < EVERY_ALARM:
            raise ModbusError(ILLEGAL_VALUE)
        for alarm in alarms if number != self.acknowledging else ():
            meant = not alarm.acknowledged and number in (EVERY_ALARM, ALARMS.index(alarm_name(alarm.id)) + 1)
            if meant and (code := await self._judge(write_of(register.tag, alarm.id, sender))):
                raise ModbusError(code)
        self.acknowledging = number

    async def _command(self, name: str, write: TagWrite, in_force: bool = False) -> None:
        last = self._judged.get(name)
        recent = last and last.write == write and monotonic() - last.at < self._repeat_after
        if not (last and recent and (in_force or last.code)):
            last = self._judged[name] = _Judged(write, monotonic(), await self._judge(write))
        if last.code:
            raise ModbusError(last.code)

    async def _judge(self, write: TagWrite) -> int:
        if (pending := self._submit(write, self._rules)) is None:
            raise ModbusError(BUSY)
        try:  # a timeout also withdraws it, unless it is being applied at that moment
            answer = await asyncio.wait_for(asyncio.wrap_future(pending), PATIENCE)
        except TimeoutError:
            raise ModbusError(FAILURE) from None
        return 0 if answer.accepted else _CODES.get(answer.reason or "", ILLEGAL_VALUE)
