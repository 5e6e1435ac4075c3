"""A Sparkplug host, which reads and writes every payload with npm's sparkplug-payload."""

import json
from typing import NamedTuple

from tests.support.mosquitto import Listener, wait_for
from tests.support.node_peers import NodePeer

NCMD = "spBv1.0/water/NCMD/m-station"


def codec():
    return NodePeer("sparkplug.js", "sparkplug-payload")


class Told(NamedTuple):
    time: int
    name: str
    value: object
    properties: dict
    historical: bool


class Host(Listener):
    """It holds each message to the standard's rules for seq, aliases and time stamps."""

    def __init__(self, broker, peer, **options):
        self._peer, self._read, self._names, self._seq = peer, 0, {}, None
        self._payloads, self._told = [], []
        super().__init__(broker, "spBv1.0/water/+/m-station", **options)

    def _catch_up(self):
        while fresh := self.heard[self._read : self._read + 500]:
            self._read += len(fresh)
            fresh = [heard for heard in fresh if heard.kind != "NCMD"]
            for heard, payload in zip(
                fresh, self._peer.ask({"decode": [h.payload.hex() for h in fresh]}), strict=True
            ):
                assert not heard.retained
                self._payloads.append((heard.kind, payload))
                self._follow(heard.kind, payload)

    def _follow(self, kind, payload):
        if kind == "NDEATH":
            assert "seq" not in payload
            return
        self._seq = 0 if kind == "NBIRTH" else (self._seq + 1) % 256
        assert payload["seq"] == self._seq and payload["timestamp"]
        for metric in payload["metrics"]:
            assert ("name" in metric) == (kind == "NBIRTH")
            if "name" in metric and "alias" in metric:
                self._names[metric["alias"]] = metric["name"]
            properties = {key: each["value"] for key, each in metric.get("properties", {}).items()}
            name, old = metric.get("name") or self._names[metric["alias"]], metric.get("isHistorical", False)
            self._told.append(Told(metric["timestamp"], name, metric["value"], properties, old))

    def payloads(self, kind):
        self._catch_up()
        return [payload for its, payload in self._payloads if its == kind]

    def told(self, name=None):
        self._catch_up()
        return [each for each in self._told if name in (None, each.name)]

    def shown(self, name):
        """What its screen has, which history does not change."""
        return next((each for each in reversed(self.told(name)) if not each.historical), None)

    def wait_until_shown(self, name, value):
        wait_for(lambda: (told := self.shown(name)) and told.value == value, 30, f"{name} = {value}")

    def wait_for_count(self, kind, count):
        wait_for(lambda: len(self.payloads(kind)) >= count, 30, f"{count} of {kind}")
        return self.payloads(kind)

    def events(self):
        return [json.loads(each.value) for each in self.told("event") if each.value]

    def write(self, name, kind, value, time, by_alias=False, retain=False):
        alias = next((alias for alias, its in self._names.items() if its == name), None)
        metric = {"type": kind, "value": value} | ({"alias": alias} if by_alias else {"name": name})
        payload = self._peer.ask({"encode": {"timestamp": round(1000 * time), "metrics": [metric]}})
        self.publish(NCMD, bytes.fromhex(payload), retain)

    def state(self, online, time):
        self.publish("spBv1.0/STATE/scada", {"online": online, "timestamp": time}, retain=True)
