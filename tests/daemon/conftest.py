import os
import socket
import tempfile
from contextlib import ExitStack
from pathlib import Path

import pytest

from tests.support.commissioned import process
from tests.support.live_station import COMMAND


@pytest.fixture
def spawn(tmp_path):
    """Starts `pumpwright ARGUMENTS`, whose `.log` holds what it prints."""
    with ExitStack() as stack:

        def start(*arguments, **environment):
            log = tmp_path / f"{arguments[0]}-{len(list(tmp_path.glob('*.log')))}.log"
            child = stack.enter_context(process([*COMMAND, *arguments], log, env=os.environ | environment))
            child.log = log
            return child

        yield start


@pytest.fixture
def systemd():
    """The socket that systemd would listen on."""
    with tempfile.TemporaryDirectory() as folder, socket.socket(socket.AF_UNIX, socket.SOCK_DGRAM) as ear:
        ear.bind(str(Path(folder, "notify")))
        ear.settimeout(60)
        yield ear
