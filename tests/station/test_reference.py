"""The manual against the schema."""

import re
import typing

import pytest
import yaml
from pydantic import BaseModel

from controller.station.schema import links as links_schema
from controller.station.schema import station as schema
from controller.station.schema.values import duration
from tests.support.files import ROOT, station_of

PAGES = {
    name: (ROOT / "docs" / f"{name}.md").read_text()
    for name in ("station-file", "signals", "plc-block", "far-end")
}
ELSEWHERE = {"BlockSpec": "plc-block", "DeviceSpec": "signals", "SignalSpec": "signals"}
ELSEWHERE |= dict.fromkeys(("LoggerSpec", "FarEndSpec", "TimedValueSpec"), "far-end")
SECTIONS = [
    kind
    for module in (schema, links_schema)
    for kind in vars(module).values()
    if isinstance(kind, type) and issubclass(kind, BaseModel) and kind.__module__ == module.__name__
]


@pytest.mark.parametrize("section", SECTIONS)
def test_every_key_and_choice_is_in_the_manual(section):
    page = PAGES[ELSEWHERE.get(section.__name__, "station-file")]
    words = set(re.findall(r"[\w-]+", " ".join(re.findall(r"`+([^`]+)`+", page))))
    choices = {
        choice
        for field in section.model_fields.values()
        if typing.get_origin(field.annotation) is typing.Literal
        for choice in typing.get_args(field.annotation)
    }
    assert (set(section.model_fields) | choices) - words == set()


@pytest.mark.parametrize(
    ("heading", "section"),
    [
        ("models", schema.ModelSpec),
        ("pumps", schema.PumpSpec),
        ("limits", schema.LimitsSpec),
        ("control", schema.ControlSpec),
        ("staging", schema.StagingSpec),
    ],
)
def test_the_tables_name_only_real_keys_and_give_their_true_defaults(heading, section):
    text = PAGES["station-file"].split(f"## `{heading}`\n")[1].split("\n## ")[0]
    rows = re.findall(
        r"^\| (`.*?) \| .* \| ?(.*?) ?\|$", text.split("| Key |")[1].split("\n\n")[0], re.MULTILINE
    )
    compared = 0
    for keys, default in rows:
        for key in re.findall(r"`(\w+)`", keys):
            true = section.model_fields[key].default
            if isinstance(true, float) and re.fullmatch(r"[\d.]+( s| min| h)?", default):
                assert true == duration(default), key
                compared += 1
    assert compared


def test_the_first_example_loads():
    text = PAGES["station-file"].split("```yaml\n")[1].split("```")[0]
    assert list(station_of(yaml.safe_load(text)).works.names) == ["P1", "P2"]
