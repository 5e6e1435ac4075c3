"""The scripts in tests/peers, which take one JSON request a line."""

import json
import os
import subprocess
import threading

import pytest

from tests.support.files import ROOT
from tests.support.mosquitto import tool

PEERS = ROOT / "tests" / "peers"


class NodePeer:
    def __init__(self, script, package, **environment):
        if not (PEERS / "node_modules" / package).exists():
            pytest.skip(f"{package} is not installed: npm install --no-package-lock --prefix tests/peers")
        pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE, "text": True}
        self._process = subprocess.Popen(
            [tool("node"), PEERS / script], env=os.environ | environment, **pipes
        )
        self._lock = threading.Lock()

    def ask(self, request):
        with self._lock:
            print(json.dumps(request), file=self._process.stdin, flush=True)
            return json.loads(self._process.stdout.readline())

    def close(self):
        with self._lock:
            self._process.kill()
            self._process.wait()

    def __enter__(self):
        return self

    def __exit__(self, *_):
        self.close()
