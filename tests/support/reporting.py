"""A Reporter driven by hand, and a control centre that holds what it hears against the schemas."""

import json
import threading
from contextlib import contextmanager
from functools import cache
from importlib.resources import files
from itertools import count

from jsonschema import Draft202012Validator

from controller.daemon.recording.reporter import Reporter
from controller.store.history_reader import open_history
from controller.telemetry.payloads import iso_time
from tests.support.mosquitto import Listener, wait_for
from tests.support.reports import NOON, Clock, report_of

PREFIX = "pumpwright/m-station/"
_SCHEMAS = {"backlog": "telemetry", "events": "event"}
_ids = count(1)


def _closed(schema):
    """The published schemas allow for keys that later versions add. Today's messages may have none."""
    if not isinstance(schema, dict):
        return schema
    closing = {"additionalProperties": False} if "properties" in schema else {}
    return closing | {key: _closed(inner) for key, inner in schema.items()}


@cache
def validator(kind):
    path = files("controller.telemetry") / "schemas" / f"{_SCHEMAS.get(kind, kind)}.json"
    schema = json.loads(path.read_text(encoding="utf-8"))
    Draft202012Validator.check_schema(schema)
    return Draft202012Validator(_closed(schema))


def command(name, at=NOON, **fields):
    return {"version": 1, "id": f"c{next(_ids)}", "expires": iso_time(at + 600), "command": name, **fields}


def through(proxy):
    return f"mqtt://127.0.0.1:{proxy.port}"


def stored_events(folder):
    with open_history(folder) as history:
        return list(history.events())


class Centre(Listener):
    def seqs(self, *kinds):
        return sorted({message["seq"] for message in self.messages(*kinds or ("telemetry", "backlog"))})

    def wait_for_all(self, last, *kinds):
        wait_for(lambda: len(self.seqs(*kinds)) >= last, 30, f"{last} messages")
        assert self.seqs(*kinds) == list(range(1, last + 1))

    def ask(self, payload, sender="control-room", retain=False):
        """The next answer that is not a repeat."""
        before = self.messages("result")
        self.publish(f"{PREFIX}command/{sender}", payload, retain)
        return wait_for(lambda: [m for m in self.messages("result") if m not in before], what="an answer")[0]

    def __exit__(self, *failure):
        super().__exit__(*failure)
        contents = {}
        for kind in ("status", "telemetry", "backlog", "events", "result"):
            messages = self.messages(kind)
            for message in messages[:: len(messages) // 20 + 1]:
                validator(kind).validate(message)
            for message in messages if kind not in ("status", "result") else ():
                key = kind == "events", message["station"], message["epoch"], message["seq"]
                assert contents.setdefault(key, message) == message, f"{key} has two contents"


class Cycling:
    """`with Cycling(station, folder) as daemon:`. Each cycle is a second after the last, from noon."""

    def __init__(self, station, folder, start=0.0):
        self.clock = Clock()
        self.clock.now = start
        self.reporter = Reporter(station, folder, self.clock)
        self.orders = self.reporter.orders

    def cycle(self, report=None, times=1):
        for _ in range(times):
            self.clock.now += 1
            self.reporter.record(report or report_of(), NOON + self.clock.now)

    @contextmanager
    def going(self, report):
        """Cycles by itself meanwhile."""
        done = threading.Event()

        def cycles():
            while not done.wait(0.1):
                self.cycle(report)

        threading.Thread(target=cycles).start()
        try:
            yield
        finally:
            done.set()

    def trouble(self, code, words=""):
        def shown():
            cause = self.orders().troubles.get(code, "")
            return words in cause and cause

        return wait_for(shown, what=f"{code} with {words!r}")

    def wait_until_clear(self, code):
        wait_for(lambda: code not in self.orders().troubles, what=f"the end of {code}")

    def __enter__(self):
        return self

    def __exit__(self, *_):
        self.reporter.close()
        self.reporter._recorder.thread.join(30)  # on a loaded machine `close` may not wait long enough
