"""One connection to one broker, driven by the thread that owns it. It is never used again once lost.

paho would keep unacknowledged messages in memory and send them again as live, and an exception in its own
thread would go unseen. So it gets no thread and no second connection, and its callbacks only collect.
"""

import os
import select
import socket
import ssl
import struct
import threading
import time
from contextlib import suppress
from typing import Any, Literal, NamedTuple

import paho.mqtt.client as paho
from paho.mqtt.enums import CallbackAPIVersion, MQTTErrorCode
from paho.mqtt.packettypes import PacketTypes
from paho.mqtt.properties import MQTTException, Properties  # type: ignore[attr-defined]
from paho.mqtt.reasoncodes import ReasonCode
from paho.mqtt.subscribeoptions import SubscribeOptions

from controller.errors import PumpwrightError
from controller.telemetry.logins import Broker
from controller.telemetry.payloads import ROOT

_WINDOW = 64  # messages on their way at once, unless the broker allows fewer
_LARGEST_INCOMING = 65536
_BAD_LOGINS = (134, 135, 138, 140)
_OLD_PROTOCOL, _BAD_ID, _NOT_AUTHORISED = 132, 133, 135
_BAD_WILLS = (144, 149, 153, 154, 155)  # its topic, size, format, retain flag and QoS
_UNSPECIFIED, _PACKET_TOO_LARGE = 0x80, 0x95
_NOT_MQTT = (MQTTException, ValueError, LookupError, struct.error, AssertionError)
TOO_LARGE = "too large"


class LinkError(PumpwrightError):
    """The broker cannot be reached, or will not have us."""


class HungUpError(LinkError):
    """The other end closed the connection."""


class UnansweredError(LinkError):
    """It hung up on the login: it may be down, or know neither this version nor this kind of will."""


class RefusedError(LinkError):
    """It said no to the login."""


class VersionError(RefusedError):
    pass


class WillError(RefusedError):
    certain = True  # False: the will's topic is only one thing that may be forbidden


class Incoming(NamedTuple):
    topic: str
    payload: bytes
    retained: bool


class Will(NamedTuple):
    topic: str
    payload: bytes
    qos: int = 1
    retain: bool = True


class Greeting(NamedTuple):
    client_id: str
    keepalive: float
    will: Will | None = None


class _Client(paho.Client):
    """paho raises on a PUBACK code outside the standard's list, such as Mosquitto's for its size limit."""

    code = 0  # of the PUBACK being handled

    def _handle_pubackcomp(self, cmd: Literal["PUBACK", "PUBCOMP"]) -> MQTTErrorCode:
        packet = self._in_packet["packet"]
        self.code = packet[2] if len(packet) > 2 else 0
        try:
            ReasonCode(PacketTypes.PUBACK, identifier=self.code)
        except _NOT_MQTT:
            packet[2] = _UNSPECIFIED if self.code >= _UNSPECIFIED else 0
        return super()._handle_pubackcomp(cmd)


class Connection:
    def __init__(self, broker: Broker, greeting: Greeting, stop: threading.Event, version5: bool) -> None:
        self.broker, self.version5 = broker, version5
        self.window, self.largest = _WINDOW, 2**28
        self.answers: list[tuple[int, str | None]] = []  # a message's id, and why it was refused
        self.incoming: list[Incoming] = []
        self.subscribed: bool | None = None
        self._welcome: ReasonCode | None = None
        self.farewell = self._socket_error = ""
        # A retained `online` that no retained will replaces would outlive the station.
        self.retains, self.qos = bool(greeting.will and greeting.will.retain), 1
        self._greeting = greeting
        self._unconfirmed: list[int] = []
        self._once: set[int] = set()
        self._receipts: dict[int, list[int]] = {}
        client = self._client = _Client(
            CallbackAPIVersion.VERSION2,
            greeting.client_id,
            protocol=paho.MQTTv5 if version5 else paho.MQTTv311,
            transport="websockets" if broker.path else "tcp",
            reconnect_on_failure=False,
        )
        if broker.path:
            client.ws_set_options(broker.path)
        client.on_unsubscribe = self._confirmed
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
            client.will_set(*greeting.will)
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
            with socket.socket(fileno=os.dup(self._socket().fileno())) as link:  # under any TLS or WebSocket
                link.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
        except paho.WebsocketConnectionError:
            fix = "Check the URL's port and path, and whether it should be ws://, wss:// or mqtt://"
            raise LinkError(f"the WebSocket handshake failed. {fix}") from None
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
        if (reason := self._welcome) is not None:
            return _refused(reason, self._greeting)
        if "ALERT" in self._socket_error:  # TLS 1.3 judges the client's certificate after the handshake
            return LinkError(_tls_failure(self._socket_error.partition("SSL: ")[2].partition("]")[0]))
        hint = "a client certificate" if self.broker.tls else "mqtts:// or ws://"
        return UnansweredError(f"closed with no answer to the login. It may be down, or need {hint}")

    def _socket(self) -> Any:
        link = self._client.socket()
        if link is None or link.fileno() < 0:
            kind = (
                LinkError if self.farewell in ("Keep alive timeout", "Server shutting down") else HungUpError
            )
            raise kind(f"connection lost ({self.farewell})" if self.farewell else "connection lost")
        return link

    def publish(self, topic: str, payload: bytes, retain: bool = False) -> int:
        number = self._client.publish(topic, payload, self.qos, retain and self.retains).mid
        if not self.qos:
            self._unconfirmed.append(number)
        return number

    def publish_once(self, topic: str, payload: bytes) -> None:
        """At QoS 0, and with no answer unless a receipt is asked for."""
        self._once.add(self._client.publish(topic, payload).mid)

    def ask_receipt(self) -> int:
        """QoS 0 has no acknowledgement. The answer to a request sent after it shows that it arrived."""
        number = self._client.unsubscribe(f"{ROOT}/receipt")[1] or 0
        self._receipts[number], self._unconfirmed = [*self._unconfirmed, number], []
        return number

    def subscribe(self, topic: str, qos: int) -> int:
        qos = min(qos, self.qos)
        if self.version5:  # or a retained message would pass for a plain one when it is first sent
            return (
                self._client.subscribe(topic, options=SubscribeOptions(qos, retainAsPublished=True))[1] or 0
            )
        return self._client.subscribe(topic, qos)[1] or 0

    def exchange(self, timeout: float, bell: socket.socket | None = None) -> None:
        """Writes what waits, and reads what has come. Waits for the broker, or until `bell` rings."""
        client, link = self._client, self._socket()
        try:
            if self._unconfirmed:
                self.ask_receipt()
            if client.want_write():
                client.loop_write()
                self._socket()
            waiting = select.poll()
            waiting.register(link, select.POLLIN | (select.POLLOUT if client.want_write() else 0))
            if bell:
                waiting.register(bell, select.POLLIN)
            if not (hasattr(link, "pending") and link.pending()):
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
        self.qos = min(getattr(granted, "MaximumQoS", 1), 1)
        self.retains &= bool(getattr(granted, "RetainAvailable", True))

    def _lost(self, _: Any, __: Any, flags: paho.DisconnectFlags, reason: ReasonCode, ___: Any) -> None:
        if flags.is_disconnect_packet_from_server or reason == "Keep alive timeout":
            self.farewell = str(reason)

    def _logged(self, _: Any, __: Any, level: int, text: str) -> None:
        if level == paho.MQTT_LOG_ERR:
            self._socket_error += text

    def _acked(self, _: Any, __: Any, mid: int, reason: ReasonCode, ___: Any) -> None:
        if mid in self._once:  # paho calls this when it has written one
            self._once.remove(mid)
        elif self.qos:
            why = TOO_LARGE if self._client.code == _PACKET_TOO_LARGE else str(reason)
            self.answers.append((mid, why if reason.is_failure else None))

    def _confirmed(self, _: Any, __: Any, mid: int, *___: Any) -> None:
        self.answers += [(number, None) for number in self._receipts.pop(mid, ())]

    def _granted(self, _: Any, __: Any, mid: int, reasons: list[ReasonCode], ___: Any) -> None:
        self.answers.append((mid, next((str(reason) for reason in reasons if reason.is_failure), None)))
        self.subscribed = self.subscribed is not False and not any(reason.is_failure for reason in reasons)

    def _heard(self, _: Any, __: Any, message: paho.MQTTMessage) -> None:
        with suppress(UnicodeDecodeError):
            self.incoming.append(Incoming(message.topic, bytes(message.payload), bool(message.retain)))


def _refused(reason: ReasonCode, greeting: Greeting) -> RefusedError:
    said = f"connection refused ({reason})"
    if reason.value in _BAD_LOGINS:
        said = f"login refused ({reason}). Check the username and the password"
    elif reason.value == _BAD_ID:
        said = (
            f"the client id {greeting.client_id} is refused. Set mqtt.client_id to one that the broker allows"
        )
    if greeting.will and reason.value in (*_BAD_WILLS, _NOT_AUTHORISED):
        error = WillError(said)
        error.certain = reason.value != _NOT_AUTHORISED
        return error
    return VersionError(said) if reason.value == _OLD_PROTOCOL else RefusedError(said)


def _tls_failure(reason: str) -> str:
    words = reason.lower().replace("_", " ")
    if any(sign in words for sign in ("certificate", "unknown ca", "decrypt error")):
        return f"bad certificate: the broker refuses ours ({words}). Check cert_file and key_file"
    return f"TLS failed ({words}). Check that this port speaks TLS, and whether it needs cert_file"
