"""Station files for tests."""

import copy
import os
from pathlib import Path

import pytest
import yaml

from controller.station.document import parse_document
from controller.station.load import build_station

ROOT = Path(__file__).parents[2]
CONFIG = ROOT / "config"


def example(name, **changes):
    """A shipped station as a dictionary. `a__b=1` sets key b under a, and None removes it."""
    return changed(yaml.safe_load((CONFIG / f"{name}.yaml").read_text()), **changes)


def changed(data, **changes):
    data = copy.deepcopy(data)
    for path, value in changes.items():
        *parents, last = path.split("__")
        section = data
        for parent in parents:
            section = section.setdefault(parent, {})
        if value is None:
            section.pop(last, None)
        else:
            section[last] = value
    return data


def offline_m(**changes):
    """Station M as the paper has it, with nothing added for control."""
    bare = dict.fromkeys(("control", "staging", "devices", "block", "mqtt"))
    return changed(example("m-station", limits={"max_drives": 3}, **bare), **changes)


def as_text(data):
    return yaml.safe_dump(data, sort_keys=False, allow_unicode=True)


def station_of(data):
    return build_station(parse_document(as_text(data), Path("station.yaml")))


def written(folder, data, name="station.yaml"):
    path = folder / name
    path.write_text(as_text(data), encoding="utf-8")
    return path


def reference_file(name):
    """Other people's data, which the project does not hold."""
    path = Path(os.environ.get("PUMPWRIGHT_REFERENCE", "/nonexistent")) / name
    if not path.exists():
        pytest.skip(f"set PUMPWRIGHT_REFERENCE to a folder that holds {name}")
    return path
