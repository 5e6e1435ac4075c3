"""Logs in on the best terms that a broker allows: MQTT 5 if it can, and with as full a will as it takes."""

import threading

from controller.telemetry.connection import (
    Connection,
    Greeting,
    LinkError,
    UnansweredError,
    VersionError,
    Will,
    WillError,
)
from controller.telemetry.logins import Broker


def connect(broker: Broker, greeting: Greeting, stop: threading.Event) -> Connection:
    connection, doubtful = _first_welcome(broker, greeting, stop)
    if doubtful:  # the link may just have come back between two tries
        connection.leave()
        connection, _ = _first_welcome(broker, greeting, stop)
    return connection


def _lesser_wills(will: Will | None) -> list[Will | None]:
    if will is None:
        return [None]
    return [*(will._replace(qos=qos, retain=retain) for qos in (1, 0) for retain in (True, False)), None]


def _first_welcome(broker: Broker, greeting: Greeting, stop: threading.Event) -> tuple[Connection, bool]:
    """And whether better terms were passed over with no reason given."""
    versions, failures = [True, False], list[LinkError]()
    for will in _lesser_wills(greeting.will):
        # Every try is a connection, so QoS 0 is offered only to a broker that has found fault with the will.
        if (
            will
            and not will.qos
            and not any(isinstance(each, WillError) and each.certain for each in failures)
        ):
            continue
        if will and any(isinstance(each, WillError) and not each.certain for each in failures):
            continue
        for version5 in tuple(versions):
            try:
                connection = Connection(broker, greeting._replace(will=will), stop, version5)
            except (VersionError, WillError, UnansweredError) as error:
                failures.append(error)
                if isinstance(error, WillError):
                    break
                if isinstance(error, VersionError):
                    versions.remove(version5)
            else:
                return connection, any(isinstance(each, UnansweredError) for each in failures)
    raise next((each for each in failures if not isinstance(each, VersionError)), failures[0])
