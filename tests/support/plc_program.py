"""The generated watchdog, running in the interpreter, with its two areas as bytes."""

import struct

from controller.field.plc.design import design_of
from controller.field.plc.source import scl, structured_text
from tests.support.structured_text import Program, cells

LANGUAGES = {"scl": scl, "st": structured_text}


class PlcProgram:
    def __init__(self, station, language="scl", timeout=None):
        self.program = Program(LANGUAGES[language](design_of(station, timeout)))
        self.values, self.milliseconds = self.program.values, 0

    def cells(self, block):
        return list(cells(self.program.kinds[block], self.values[block]))

    def memory(self, block):
        return b"".join(struct.pack(code, holder[key]) for holder, key, code in self.cells(block))

    @property
    def status(self):
        return self.memory("pumpwright_status")

    def receiving(self, command):
        """Stores one more number of the command at each step."""
        offset = 0
        for holder, key, code in self.cells("pumpwright_command"):
            (holder[key],) = struct.unpack_from(code, command, offset)
            offset += struct.calcsize(code)
            yield
        assert offset == len(command)

    def receive(self, command):
        for _ in self.receiving(command):
            pass

    def scan(self, after=100, between=lambda: None):
        self.milliseconds += after
        self.program.call(self.milliseconds, between)
