"""The thread of the edge node: its will, its primary host, and the commands that come in."""

import time
from collections.abc import Callable, Mapping, Sequence
from contextlib import suppress
from pathlib import Path

import structlog

from controller.station.load import Station
from controller.store.birth_number import BirthNumber
from controller.store.outbox import Outbox
from controller.telemetry.connection import (
    Connection,
    HungUpError,
    LinkError,
    RefusedError,
    UnansweredError,
    VersionError,
    Will,
)
from controller.telemetry.logins import Broker
from controller.telemetry.sparkplug.changes import Changes
from controller.telemetry.sparkplug.payloads import HostState, Payloads, death, host_state
from controller.telemetry.sparkplug.session import Session
from controller.telemetry.tags import Tag, TagWrite
from controller.telemetry.uplink import Scout, Uplink

NAMESPACE = "spBv1.0"
_LAST_MESSAGES, _GOODBYE = 0.5, 0.5
log = structlog.get_logger()


class EdgeNode(Uplink):
    def __init__(
        self,
        station: Station,
        brokers: Sequence[Broker],
        state_dir: Path,
        tags: Mapping[str, Tag],
        changes: Changes,
        outboxes: Callable[[], Sequence[Outbox]],
        on_write: Callable[[TagWrite], object],
        on_note: Callable[[str], None],
    ) -> None:
        assert station.spec.mqtt and station.spec.mqtt.sparkplug
        spec = station.spec.mqtt.sparkplug
        # A connection has only one will, so beside the JSON topics it needs a second, under its own id.
        super().__init__(station, brokers, on_note, "Sparkplug messages", "" if spec.only else "-sparkplug")
        self._changes, self._outboxes, self._on_write = changes, outboxes, on_write
        self._payloads = Payloads(tags, changes.bands, self._mqtt.commands.allow)
        self._topic: Callable[[str], str] = lambda kind: f"{NAMESPACE}/{spec.group}/{kind}/{station.name}"
        self._host_name, self._host_topic = spec.primary_host, f"{NAMESPACE}/STATE/{spec.primary_host}"
        self._filters = [self._topic("NCMD"), *[self._host_topic] * bool(spec.primary_host)]
        self._filters += self._feeds() if spec.only else []
        self._number, self._patience = BirthNumber(state_dir), max(self._mqtt.keepalive, 2)
        self._host: HostState | None = None

    def _connect(self, index: int) -> Connection:
        try:
            return self._greet(index, version5=True)
        except (VersionError, UnansweredError):
            return self._greet(index, version5=False)

    def _greet(self, index: int, version5: bool) -> Connection:
        will = Will(self._topic("NDEATH"), death(self._number.following), qos=1, retain=False)
        try:
            connection = Connection(
                self._brokers[index], self._greetings[index]._replace(will=will), self._stop, version5
            )
        except (RefusedError, UnansweredError):  # a CONNECT went out all the same
            self._number.use()
            raise
        self._number.use()
        self._number.keep()
        return connection

    def _serve(self, index: int, connection: Connection) -> int | None:
        follows, self._host = self._host_name is not None, None
        session = Session(
            connection, self._topic, self._changes, self._payloads, self._number.last, self._patience, follows
        )
        # With a primary host, the right broker is whichever that host is on.
        scout = Scout(() if follows else self._brokers[:index], self._greetings, self._mqtt.return_after)
        try:
            refused = self._subscribe(connection, session)
            self._await_host(connection, session)
            while not self._stop.is_set() and scout.found is None and self._host_is_there:
                session.fill(self._outboxes())
                self._exchange(connection, session, 0.25)
                if session.confirmed:
                    self._working(index, connection, refused)
            self._sign_off(connection, session)
            if not self._host_is_there:
                raise LinkError(self._host_absent)
        except LinkError as error:
            if connection.farewell == "Session taken over":
                self._hang_ups[index].taken_over()
            elif isinstance(error, HungUpError):
                self._hang_ups[index].hung_up([], worked=session.confirmed)
            self._failed(index, error)
        finally:
            self.connected = False
            scout.stop.set()
            connection.drop()
            session.abandon()
        return scout.found

    @property
    def _host_is_there(self) -> bool:
        return self._host_name is None or bool(self._host and self._host.online)

    @property
    def _host_absent(self) -> str:
        return f"the primary host {self._host_name} is not online there"

    def _subscribe(self, connection: Connection, session: Session) -> list[str]:
        """Before the birth, so that no answer to it is missed. Gives what the broker refuses."""
        waiting = {connection.subscribe(topic, qos=1): topic for topic in self._filters}
        refused, deadline = [], time.monotonic() + self._patience
        while waiting and not self._stop.is_set():
            if time.monotonic() > deadline:
                raise LinkError(f"silent: no answer for {self._patience:g} s")
            for number, why in self._exchange(connection, session, 0.25):
                if (topic := waiting.pop(number, None)) and why:
                    refused.append(f"the subscription to {topic} ({why})")
        return refused

    def _await_host(self, connection: Connection, session: Session) -> None:
        """For ever on the only broker; otherwise the host may be on the next."""
        deadline = time.monotonic() + self._patience
        while not (self._host_is_there or self._stop.is_set()):
            if time.monotonic() > deadline:
                if len(self._brokers) > 1:
                    return
                self._failed(0, LinkError(self._host_absent))
            self._exchange(connection, session, 0.25)

    def _exchange(
        self, connection: Connection, session: Session, timeout: float
    ) -> list[tuple[int, str | None]]:
        self._wait(connection, timeout)
        answers, connection.answers = connection.answers, []
        for message in self._messages(connection):
            if message.topic == self._host_topic:
                # The will of a host's earlier session may come after the birth of its next.
                if (state := host_state(message.payload)) and not (
                    self._host and state.time < self._host.time
                ):
                    self._host = state
            elif message.payload:  # or someone clears a retained one
                asked = self._payloads.asked(message)
                session.birth_due |= asked.rebirth
                for write in asked.writes:
                    self._on_write(write)
                if asked.refused:
                    log.warning("sparkplug_command_refused", cause=asked.refused)
        session.settle([number for number, _ in answers])
        return answers

    def _sign_off(self, connection: Connection, session: Session) -> None:
        deadline = time.monotonic() + _LAST_MESSAGES
        while session.birth and self._host_is_there and time.monotonic() < deadline:
            session.fill(self._outboxes(), last=True)
            if session.idle:
                session.release()
                break
            self._exchange(connection, session, 0.05)
        number = connection.publish(self._topic("NDEATH"), death(self._number.last))
        deadline = time.monotonic() + _GOODBYE
        with suppress(LinkError):  # then the will says it
            while time.monotonic() < deadline:
                if (number, None) in self._exchange(connection, session, 0.05):
                    connection.leave()
                    return
