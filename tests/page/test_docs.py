"""The page's manual against what is served."""

import re

import yaml

from controller.telemetry.payloads import TelemetryWriter
from tests.support.files import ROOT
from tests.support.parabolic import DRIVE, station
from tests.support.reports import NOON
from tests.support.shown import report_at
from tests.support.watched import fetch, fetched, served

MANUAL = (ROOT / "docs" / "page.md").read_text()


def test_its_examples_load():
    sections = [yaml.safe_load(text) for text in re.findall(r"```yaml\n(.*?)```", MANUAL, re.DOTALL)]
    assert [station(DRIVE, **section).spec.web.hosts for section in sections] == [
        [],
        ["east.plant.example.org"],
    ]


def test_it_names_every_metric_and_every_field_that_telemetry_lacks(tmp_path):
    works, report = station(DRIVE), report_at([0.9], 32)
    with served(works, tmp_path) as page:
        page.show(report, NOON, 0)
        state, text = fetched(page.server.url, "/api/state"), fetch(page.server.url, "/metrics").body.decode()
    own = state.keys() - yaml.safe_load(TelemetryWriter(works).body(report, NOON, {})).keys()
    names = {*own, *state["saving"], *re.findall(r"TYPE pumpwright_(\w+)", text)}
    assert len(names) > 30
    assert names - set(re.findall(r"`(\w+)`", MANUAL)) == set()
