"""A real Mosquitto on a free loopback port, and a client that collects what it delivers."""

import getpass
import json
import os
import shutil
import signal
import socket
import subprocess
import threading
import time
from pathlib import Path
from typing import NamedTuple

import paho.mqtt.client as paho
import pytest

from tests.support.ports import free_port


def wait_for(condition, timeout=15, what=None):
    """The condition's first true value."""
    deadline = time.monotonic() + timeout
    while not (value := condition()):
        assert time.monotonic() < deadline, f"waited {timeout} s for {what or condition}"
        time.sleep(0.01)
    return value


def tool(name):
    path = shutil.which(name, path=f"{os.environ.get('PATH', '')}:/usr/sbin:/usr/local/sbin")
    if path is None:
        pytest.skip(f"{name} is not installed")
    return path


class Mosquitto:
    """`with Mosquitto(folder) as broker:`. Sessions and retained messages outlast `stop` and `start`.

    `users` maps names to passwords and shuts everyone else out; `settings` are further lines of its file.
    """

    def __init__(self, folder, settings=(), users=None, acl=None):
        self.port = free_port()
        self.url = f"mqtt://127.0.0.1:{self.port}"
        self.folder = Path(folder) / f"mosquitto-{self.port}"
        self.folder.mkdir(parents=True)
        self._process = None
        lines = [
            f"user {getpass.getuser()}",
            "persistence true",
            f"persistence_location {self.folder}/",
            "max_queued_messages 1000000",
            "set_tcp_nodelay true",
            f"allow_anonymous {'false' if users else 'true'}",
        ]
        if users:
            passwords = self.folder / "passwords"
            passwords.write_text("".join(f"{name}:{word}\n" for name, word in users.items()))
            subprocess.run([tool("mosquitto_passwd"), "-U", passwords], check=True, capture_output=True)
            lines.append(f"password_file {passwords}")
        if acl:
            (self.folder / "acl").write_text(acl)
            lines.append(f"acl_file {self.folder / 'acl'}")
        lines += [f"listener {self.port} 127.0.0.1", *settings]
        (self.folder / "mosquitto.conf").write_text("\n".join(lines) + "\n")

    def start(self):
        with (self.folder / "log").open("ab") as log:
            command = [tool("mosquitto"), "-c", self.folder / "mosquitto.conf"]
            self._process = subprocess.Popen(command, stdout=log, stderr=log)
        wait_for(self._listening, what="Mosquitto to listen")
        return self

    def _listening(self):
        assert self._process.poll() is None, (self.folder / "log").read_text()
        with socket.socket() as probe:
            return probe.connect_ex(("127.0.0.1", self.port)) == 0

    def reload(self):
        self._process.send_signal(signal.SIGHUP)

    def stop(self):
        if self._process:
            self._process.terminate()
            self._process.wait(60)
            self._process = None

    __enter__ = start

    def __exit__(self, *_):
        self.stop()


class Heard(NamedTuple):
    topic: str
    payload: bytes
    retained: bool

    @property
    def kind(self):
        return self.topic.split("/")[2]


class Listener:
    """`with Listener(broker) as centre:`. With a `session`, the broker keeps messages while it is away."""

    def __init__(self, broker, topic="pumpwright/#", login=None, session=None):
        self.heard = []
        subscribed = threading.Event()
        client = self._client = paho.Client(
            paho.CallbackAPIVersion.VERSION2, session or "", clean_session=not session
        )
        client.on_connect = lambda *_: client.subscribe(topic, qos=1)
        client.on_subscribe = lambda *_: subscribed.set()
        client.on_message = lambda _, __, m: self.take(Heard(m.topic, m.payload, bool(m.retain)))
        client.reconnect_delay_set(0.1, 0.2)
        if login:
            client.username_pw_set(*login)
        client.connect("127.0.0.1", broker.port)
        client.loop_start()
        assert subscribed.wait(15), "the broker did not take the subscription"

    def take(self, heard):
        self.heard.append(heard)

    def messages(self, *kinds):
        """The payloads so far on topics such as "telemetry", in order of arrival."""
        return [json.loads(heard.payload) for heard in list(self.heard) if heard.kind in kinds]

    def wait(self, kind, /, timeout=15, **fields):
        """The first message of this kind that has these fields."""

        def found():
            return next((m for m in self.messages(kind) if fields.items() <= m.items()), None)

        return wait_for(found, timeout, f"{kind} with {fields}")

    def publish(self, topic, payload, retain=False):
        text = json.dumps(payload) if isinstance(payload, dict) else payload
        self._client.publish(topic, text, qos=1, retain=retain).wait_for_publish(15)

    def __enter__(self):
        return self

    def __exit__(self, *_):
        self._client.disconnect()
        self._client.loop_stop()
