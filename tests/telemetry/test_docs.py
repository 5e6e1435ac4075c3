import json
import re

import yaml

from controller.station.schema.remote import RemoteSpec
from controller.station.schema.telemetry import MqttSpec, RecordSpec
from tests.support.files import ROOT
from tests.support.reporting import validator
from tests.support.reports import station_with

PAGES = "".join(
    (ROOT / "docs" / f"{name}.md").read_text(encoding="utf-8")
    for name in ("telemetry", "remote-commands", "history")
)


def test_every_key_and_reason_is_documented():
    reasons = filter(None, validator("result").schema["properties"]["reason"]["enum"])
    for word in (*MqttSpec.model_fields, *RemoteSpec.model_fields, *RecordSpec.model_fields, *reasons):
        assert re.search(rf"[`.]{word}`", PAGES), word


def test_the_examples_load_and_fit_the_schemas():
    sections = re.findall(r"```yaml\n(.*?)```", PAGES, re.DOTALL)
    assert [len(station_with(**yaml.safe_load(text)).spec.mqtt.brokers) for text in sections] == [2, 1]
    validator("result").validate(json.loads(re.search(r"```json\n(.*?)```", PAGES, re.DOTALL)[1]))
    request = re.search(r"-m '(\{.*?\})'", PAGES, re.DOTALL)[1]
    validator("command").validate(json.loads(re.sub(r"""'"\$\(.*\)"'""", "2026-03-31T14:45:00Z", request)))
