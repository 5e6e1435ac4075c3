"""The uplink for the JSON topics: status, the outbox, and commands coming in."""

import time
from collections.abc import Callable, Sequence

from controller.station.load import Station
from controller.store.outbox import Outbox
from controller.telemetry.connection import Connection, HungUpError, Incoming, LinkError, Will
from controller.telemetry.delivery import Delivery
from controller.telemetry.logins import Broker
from controller.telemetry.negotiation import connect
from controller.telemetry.payloads import status_payload, topic_prefix
from controller.telemetry.uplink import Scout, Uplink

_LAST_MESSAGES, _GOODBYE = 0.5, 0.5


class JsonUplink(Uplink):
    def __init__(
        self,
        station: Station,
        brokers: Sequence[Broker],
        outboxes: Callable[[], Sequence[Outbox]],
        on_command: Callable[[Incoming], None],
        on_note: Callable[[str], None],
    ) -> None:
        super().__init__(station, brokers, on_note, "Messages")
        self._outboxes, self._on_command = outboxes, on_command
        self._prefix = topic_prefix(station.name)
        self._will = Will(f"{self._prefix}status", status_payload(station, online=False))

    def _connect(self, index: int) -> Connection:
        return connect(self._brokers[index], self._greetings[index]._replace(will=self._will), self._stop)

    def _serve(self, index: int, connection: Connection) -> int | None:
        filters = [f"{self._prefix}command/+"] * bool(self._mqtt.commands.allow)
        filters += self._feeds()
        hang_ups = self._hang_ups[index]
        delivery = Delivery(connection, self._prefix, max(self._mqtt.keepalive, 2), filters, hang_ups)
        scout = Scout(self._brokers[:index], self._greetings, self._mqtt.return_after)
        try:
            for outbox in self._outboxes():
                outbox.keep_newest_live()
            delivery.announce(status_payload(self._station, online=True))
            while not self._stop.is_set() and scout.found is None:
                delivery.fill(self._outboxes())
                self._exchange(connection, delivery, 0.005 if delivery.skipping else 0.25)
                if delivery.acknowledged or delivery.refusals():
                    self._working(index, connection, delivery.refusals())
            self._sign_off(connection, delivery)
        except HungUpError as error:
            delivery.settle()
            if connection.farewell == "Session taken over":
                hang_ups.taken_over()
            elif hang_ups.hung_up(delivery.flying, worked=delivery.acknowledged > 0):
                error = HungUpError(f"{error}, again just after {delivery.name(delivery.flying[0].topic)}")
            self._failed(index, error)
        except LinkError as error:
            self._failed(index, error)
        finally:
            self.connected = False
            scout.stop.set()
            connection.drop()
            delivery.abandon()
        return scout.found

    def _exchange(self, connection: Connection, delivery: Delivery, timeout: float) -> None:
        self._wait(connection, timeout)
        delivery.settle()
        delivery.check_progress()
        for message in self._messages(connection):
            self._on_command(message)

    def _sign_off(self, connection: Connection, delivery: Delivery) -> None:
        deadline = time.monotonic() + _LAST_MESSAGES
        while time.monotonic() < deadline:
            delivery.fill(self._outboxes(), backlog=False)
            if delivery.idle:
                break
            self._exchange(connection, delivery, 0.05)
        delivery.announce(status_payload(self._station, online=False))
        deadline = time.monotonic() + _GOODBYE
        while not delivery.announced and time.monotonic() < deadline:
            delivery.fill([], backlog=False)
            self._exchange(connection, delivery, 0.05)
        if delivery.announced:  # otherwise the will says it
            connection.leave()
