"""A scenario in memory with its history and its page, and an HTTP client for it."""

import http.client
import json
from contextlib import contextmanager
from urllib.parse import urlsplit

from controller.page.page import Page
from controller.store.history_writer import FILE, Record
from controller.store.rows import Entry, RowBuilder
from simulator.scenario import read_scenario
from simulator.trial import Trial
from tests.support.files import CONFIG, reference_file

MIDNIGHT = 1767225600.0  # 2026-01-01T00:00:00Z
STATIONS = ("m-station", "liyuzhou", "sihong", "axial", "blominmaki", "unequal")


def station_file(name):
    return reference_file(f"stations/{name}.yaml") if name == "blominmaki" else CONFIG / f"{name}.yaml"


def shipped(name):
    return read_scenario(station_file(name), CONFIG / "scenarios" / f"{name}.yaml")


def fetch(url, path="/", method="GET", body=None, **headers):
    """The response, with its `body` read."""
    connection = http.client.HTTPConnection(urlsplit(url).netloc, timeout=60)
    try:
        connection.request(method, path, body, headers)
        response = connection.getresponse()
        response.body = response.read()
        return response
    finally:
        connection.close()


def fetched(url, path):
    return json.loads(fetch(url, path).body)


@contextmanager
def served(station, folder, listen="127.0.0.1:0", **options):
    page = Page(station, folder, [listen], **options)
    try:
        assert page.server.tried.wait(60)
        yield page
    finally:
        page.close()


class Recorded:
    """Runs a scenario, and writes its history into `folder` as the daemon would."""

    def __init__(self, scenario, folder, start=MIDNIGHT):
        self._start = start
        self.trial, self._rows, self._file = Trial(scenario), RowBuilder(scenario.station), folder / FILE

    def run(self, until, page=None):
        rows, entries = [], []
        for count, (now, report) in enumerate(self.trial.run(until)):
            self.last = report, self._start + now, now
            rows.append(self._rows.row(*self.last))
            entries += [Entry(self._start + now, *event) for event in report.events]
            if page:
                page.show(*self.last)
                if count % 60 == 0:  # as often as a page would look, were this real time
                    fetch(page.server.url, "/healthz")
        record = Record(self._file, 1e9)
        record.append(rows, entries)
        record.database.close()
