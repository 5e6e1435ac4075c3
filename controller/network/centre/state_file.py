"""What the centre has learned of each zone's demand, kept through a restart."""

from pathlib import Path
from typing import Annotated, Literal

from pydantic import BaseModel, Field, ValidationError

from controller.network.centre.demand import Demand
from controller.store.database import StoreError, set_aside, worded
from controller.store.durable import replace_file

FILE = "centre.json"
Volume = Annotated[float, Field(gt=-1e15, lt=1e15)]


class _Versioned(BaseModel):
    version: int


class _Learned(BaseModel):
    version: Literal[1] = 1
    zones: dict[str, tuple[Volume, Volume]]  # the m³ used, and the m³ forecast


def recall(path: Path, demand: Demand) -> None:
    with worded(path):
        data = path.read_bytes() if path.exists() else b'{"version": 1, "zones": {}}'
    try:
        if (version := _Versioned.model_validate_json(data).version) > 1:
            fix = "Upgrade Pumpwright, or move the file away"
            raise StoreError(
                f"{path} is version {version}, from a newer Pumpwright, and is left alone. {fix}"
            )
        learned = _Learned.model_validate_json(data)
    except ValidationError:
        set_aside(path)
        return
    for zone in demand.zones:
        zone.used, zone.forecast = learned.zones.get(zone.name, (0.0, 0.0))


def save(path: Path, demand: Demand) -> None:
    zones = {zone.name: (zone.used, zone.forecast) for zone in demand.zones if zone.forecast}
    replace_file(path, _Learned(zones=zones).model_dump_json().encode())
