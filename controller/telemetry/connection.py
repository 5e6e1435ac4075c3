"""One connection to one broker, driven by the thread that owns it. It is never used again once lost.

paho would keep unacknowledged messages in memory and send them again as live, and an exception in its own
thread would go unseen. So it gets no thread and no second connection, and its callbacks only collect.
"""

import select
import socket
import ssl
import struct
import threading
import time
from contextlib import suppress
from typing import Any, NamedTuple

import paho.mqtt.client as paho
from paho.mqtt.enums import CallbackAPIVersion
from paho.mqtt.packettypes import PacketTypes
from paho.mqtt.properties import MQTTException, Properties  # type: ignore[attr-defined]
from paho.mqtt.reasoncodes import ReasonCode
from paho.mqtt.subscribeoptions import SubscribeOptions

from controller.errors import PumpwrightError
from controller.telemetry.logins import Broker

_WINDOW = 64  # messages on their way at once, unless the broker allows fewer
_LARGEST_INCOMING = 65536
_BAD_LOGINS = (134, 135, 138, 140)
_OLD_PROTOCOL = 132
_NOT_MQTT = (MQTTException, ValueError, LookupError, struct.error, AssertionError)


class LinkError(PumpwrightError):
    """The broker cannot be reached, or will not have us."""


class VersionError(LinkError):
    """The broker hung up as one does that does not know the protocol's version."""


class Incoming(NamedTuple):
    topic: str
    payload: bytes
    retained: bool


class Greeting(NamedTuple):
    client_id: str
    keepalive: float
    will: tuple[str, bytes] | None = None


class Connection:
    def __init__(self, broker: Broker, greeting: Greeting, stop: threading.Event, version5: bool) -> None:
        self.broker, self.version5 = broker, version5
        self.window, self.largest = _WINDOW, 2**28
        self.answers: list[tuple[int, str | None]] = []  # a message's id, and why it was refused
        self.incoming: list[Incoming] = []
        self.subscribed: bool | None = None
        self._welcome: ReasonCode | None = None
        self._farewell = self._socket_error = ""
        client = self._client = paho.Client(
            CallbackAPIVersion.VERSION2,
            greeting.client_id,
            protocol=paho.MQTTv5 if version5 else paho.MQTTv311,
            reconnect_on_failure=False,
        )
        client.on_connect, client.on_disconnect, client.on_log = self._connected, self._lost, self._logged
        client.on_publish, client.on_subscribe, client.on_message = self._acked, self._granted, self._heard
        client.on_socket_register_write = lambda *_: None  # nothing is written but by `exchange`
        client.max_inflight_messages = 0
        client.connect_timeout = min(max(greeting.keepalive, 2), 15)
        if broker.username:
            client.username_pw_set(broker.username, broker.password)
        if broker.tls:
            client.tls_set_context(broker.tls)
        if greeting.will:
            client.will_set(*greeting.will, qos=1, retain=True)
        try:
            self._greet(round(greeting.keepalive), stop)
        except LinkError:
            self.drop()
            raise
        client.on_log = None

    def _greet(self, keepalive: int, stop: threading.Event) -> None:
        properties = None
        if self.version5:
            properties = Properties(PacketTypes.CONNECT)  # type: ignore[no-untyped-call]
            properties.MaximumPacketSize = _LARGEST_INCOMING
        try:
            self._client.connect(self.broker.host, self.broker.port, keepalive, properties=properties)
            self._socket().setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
        except ssl.SSLCertVerificationError as error:
            fix = "Check ca_file, the host's name and this computer's clock"
            raise LinkError(f"bad certificate: {error.verify_message.rstrip('.')}. {fix}") from None
        except ssl.SSLError as error:
            raise LinkError(_tls_failure(str(error.reason or error))) from None
        except (OSError, UnicodeError) as error:
            if self.broker.tls and isinstance(error, ConnectionResetError):
                raise LinkError(_tls_failure("connection reset")) from None
            raise LinkError(f"no connection ({getattr(error, 'strerror', None) or error})") from None
        deadline = time.monotonic() + self._client.connect_timeout
        while self._welcome is None or self._welcome.is_failure:
            if stop.is_set() or time.monotonic() > deadline:
                raise LinkError("no answer to the login")
            try:
                self.exchange(0.1)
            except LinkError:
                raise self._refusal() from None

    def _refusal(self) -> LinkError:
        if self._welcome is not None and self._welcome.value in _BAD_LOGINS:
            return LinkError(f"login refused ({self._welcome}). Check the username and the password")
        if self._welcome is not None:
            kind = VersionError if self._welcome.value == _OLD_PROTOCOL else LinkError
            return kind(f"connection refused ({self._welcome})")
        if "ALERT" in self._socket_error:  # TLS 1.3 judges the client's certificate after the handshake
            return LinkError(_tls_failure(self._socket_error.partition("SSL: ")[2].partition("]")[0]))
        hint = "a client certificate" if self.broker.tls else "mqtts://"
        return VersionError(f"closed with no answer to the login. It may be down, or need {hint}")

    def _socket(self) -> socket.socket:
        link = self._client.socket()
        if not isinstance(link, socket.socket) or link.fileno() < 0:
            raise LinkError(f"connection lost{self._farewell}")
        return link

    def publish(self, topic: str, payload: bytes, retain: bool = False) -> int:
        return self._client.publish(topic, payload, qos=1, retain=retain).mid

    def subscribe(self, topic: str, qos: int) -> None:
        if self.version5:  # or a retained message would pass for a plain one when it is first sent
            self._client.subscribe(topic, options=SubscribeOptions(qos, retainAsPublished=True))
        else:
            self._client.subscribe(topic, qos)

    def exchange(self, timeout: float, bell: socket.socket | None = None) -> None:
        """Writes what waits, and reads what has come. Waits for the broker, or until `bell` rings."""
        client, link = self._client, self._socket()
        try:
            if client.want_write():
                client.loop_write()
                self._socket()
            waiting = select.poll()
            waiting.register(link, select.POLLIN | (select.POLLOUT if client.want_write() else 0))
            if bell:
                waiting.register(bell, select.POLLIN)
            if not (isinstance(link, ssl.SSLSocket) and link.pending()):
                waiting.poll(1000 * timeout)
            client.loop_read()
            client.loop_misc()
        except (OSError, *_NOT_MQTT):
            self.drop()
        self._socket()

    def leave(self) -> None:
        """Says goodbye, so that the will is not published."""
        with suppress(OSError):
            self._client.disconnect()
            self._client.loop_write()
        self.drop()

    def drop(self) -> None:
        if link := self._client.socket():
            link.close()

    def _connected(self, _: Any, __: Any, ___: Any, reason: ReasonCode, granted: Properties | None) -> None:
        self._welcome = reason
        self.window = max(min(getattr(granted, "ReceiveMaximum", _WINDOW), _WINDOW), 1)
        self.largest = getattr(granted, "MaximumPacketSize", self.largest)

    def _lost(self, _: Any, __: Any, flags: paho.DisconnectFlags, reason: ReasonCode, ___: Any) -> None:
        if flags.is_disconnect_packet_from_server or reason == "Keep alive timeout":
            self._farewell = f" ({reason})"

    def _logged(self, _: Any, __: Any, level: int, text: str) -> None:
        if level == paho.MQTT_LOG_ERR:
            self._socket_error += text

    def _acked(self, _: Any, __: Any, mid: int, reason: ReasonCode, ___: Any) -> None:
        self.answers.append((mid, str(reason) if reason.is_failure else None))

    def _granted(self, _: Any, __: Any, ___: int, reasons: list[ReasonCode], ____: Any) -> None:
        self.subscribed = self.subscribed is not False and not any(reason.is_failure for reason in reasons)

    def _heard(self, _: Any, __: Any, message: paho.MQTTMessage) -> None:
        with suppress(UnicodeDecodeError):
            self.incoming.append(Incoming(message.topic, bytes(message.payload), bool(message.retain)))


def _tls_failure(reason: str) -> str:
    words = reason.lower().replace("_", " ")
    if any(sign in words for sign in ("certificate", "unknown ca", "decrypt error")):
        return f"bad certificate: the broker refuses ours ({words}). Check cert_file and key_file"
    return f"TLS failed ({words}). Check that this port speaks TLS, and whether it needs cert_file"


def connect(broker: Broker, greeting: Greeting, stop: threading.Event) -> Connection:
    """By MQTT 5, in which a broker can say that it refuses a message; by 3.1.1 if it knows no better."""
    try:
        return Connection(broker, greeting, stop, version5=True)
    except VersionError:
        Connection(broker, greeting, stop, version5=False).leave()
    try:  # the link may just have come back between the two
        return Connection(broker, greeting, stop, version5=True)
    except VersionError:
        return Connection(broker, greeting, stop, version5=False)
