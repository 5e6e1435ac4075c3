"""The command line without the cost of starting Python again."""

import contextlib
import io
import json
import sys
from typing import NamedTuple
from unittest import mock

from controller.cli.main import main


class Outcome(NamedTuple):
    code: int
    out: str
    err: str

    @property
    def record(self):
        assert self.code == 0, self.err
        return json.loads(self.out)

    @property
    def records(self):
        assert self.code == 0, self.err
        return [json.loads(line) for line in self.out.splitlines()]


def pumpwright(*arguments):
    out, err, code = io.StringIO(), io.StringIO(), 0
    with (
        mock.patch.object(sys, "argv", ["pumpwright", *map(str, arguments)]),
        contextlib.redirect_stdout(out),
        contextlib.redirect_stderr(err),
    ):
        try:
            main()
        except SystemExit as stop:
            code = stop.code
    return Outcome(code, out.getvalue(), err.getvalue())
