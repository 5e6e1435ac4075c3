"""Answers one Modbus request from a table of registers."""

import struct
from typing import Protocol

from controller.scada.registers import ALARM_BITS, ALARMS_AT

ILLEGAL_FUNCTION, ILLEGAL_ADDRESS, ILLEGAL_VALUE, FAILURE, BUSY = 1, 2, 3, 4, 6
_READ_BITS, _READ_REGISTERS, _WRITE_ONE, _WRITE_MANY = (1, 2), (3, 4), 6, 16
_MOST_BITS, _MOST_READ, _MOST_WRITTEN = 2000, 125, 123


class ModbusError(Exception):
    def __init__(self, code: int) -> None:
        self.code = code


class Table(Protocol):
    def read(self) -> bytes: ...

    async def write(self, offset: int, data: bytes, client: str) -> None: ...


async def answer(request: bytes, table: Table, client: str) -> bytes:
    try:
        return request[:1] + await _served(request[0], request[1:], table, client)
    except ModbusError as error:
        return bytes([request[0] | 0x80, error.code])


async def _served(function: int, body: bytes, table: Table, client: str) -> bytes:
    if function not in (*_READ_BITS, *_READ_REGISTERS, _WRITE_ONE, _WRITE_MANY):
        raise ModbusError(ILLEGAL_FUNCTION)
    if len(body) < 4 or (len(body) > 4) != (function == _WRITE_MANY):
        raise ModbusError(ILLEGAL_VALUE)
    offset, count = struct.unpack_from(">2H", body)
    if function == _WRITE_ONE:
        await table.write(offset, body[2:], client)
        return body
    if function == _WRITE_MANY:
        if not (1 <= count <= _MOST_WRITTEN and body[4] == 2 * count == len(body) - 5):
            raise ModbusError(ILLEGAL_VALUE)
        await table.write(offset, body[5:], client)
        return body[:4]
    registers = table.read()
    if function in _READ_BITS:
        _require_within(offset, count, _MOST_BITS, ALARM_BITS)
        words = struct.unpack_from(f">{ALARM_BITS // 16}H", registers, 2 * ALARMS_AT)
        bits = sum(word << 16 * place for place, word in enumerate(words)) >> offset
        data: bytes = (bits & (1 << count) - 1).to_bytes((count + 7) // 8, "little")
    else:
        _require_within(offset, count, _MOST_READ, len(registers) // 2)
        data = registers[2 * offset : 2 * (offset + count)]
    return bytes([len(data)]) + data


def _require_within(offset: int, count: int, most: int, size: int) -> None:
    if not 1 <= count <= most:
        raise ModbusError(ILLEGAL_VALUE)
    if offset + count > size:
        raise ModbusError(ILLEGAL_ADDRESS)
