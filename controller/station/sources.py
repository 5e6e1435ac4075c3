"""Where a station file's figures come from, and so what may be concluded from them."""

from copy import deepcopy
from typing import Any, NamedTuple

import numpy as np

from controller.station.document import Document
from controller.station.load import Station, build_station
from controller.station.rated_curves import ENERGY_CURVES
from controller.station.schema.station import Source
from controller.station.schema.values import number
from controller.station.starter.sheet import SHARES


class Sources(NamedTuple):
    head: Source
    efficiency: Source
    motor: Source


def _from_one_point(curve: Any) -> bool:
    """A duty point alone, or the parabola that `init` draws through one, which older files do not mark."""
    points = curve.get("points") if isinstance(curve, dict) else None
    if not points or len(points) != len(SHARES):
        return len(points or ()) == 1
    flows, values = np.array([[number(cell) for cell in point] for point in points]).T
    shares = np.array(SHARES)
    shapes = (np.column_stack([shares**0, shares**2]), (shares * (2 - shares))[:, None])
    return np.allclose(flows, shares * flows[SHARES.index(1.0)], rtol=2e-4) and any(
        np.allclose(shape @ np.linalg.lstsq(shape, values)[0], values, rtol=2e-4) for shape in shapes
    )


def sources_of(station: Station, pump: str) -> Sources:
    name = station.spec.pumps[pump].model
    entry, marked = station.document.data["models"][name], station.spec.models[name].source
    head = _from_one_point(entry.get("head"))
    efficiency = any(_from_one_point(entry.get(key)) for key in ENERGY_CURVES)
    drawn = head and len(entry["head"]["points"]) > 1
    return Sources(
        marked.head or ("guessed" if head else "data_sheet"),
        marked.efficiency or ("guessed" if efficiency else "data_sheet"),
        marked.motor or ("guessed" if drawn and not marked.head else "data_sheet"),
    )


def guessed_efficiencies(station: Station) -> list[int]:
    names = enumerate(station.works.names)
    return [pump for pump, name in names if sources_of(station, name).efficiency == "guessed"]


def with_data(station: Station, data: dict[str, Any]) -> Station:
    document = station.document
    return station if data == document.data else build_station(Document(document.path, data, document.places))


def without_assumed_losses(station: Station) -> Station:
    data = deepcopy(station.document.data)
    for pump in data["pumps"].values():
        pump.pop("assumed_loss", None)
    return with_data(station, data)


def original_of(station: Station) -> Station:
    """As it was before any calibration."""
    station = without_assumed_losses(station)
    models = {name: entry.get("original") or entry for name, entry in station.document.data["models"].items()}
    return with_data(station, station.document.data | {"models": models})


def cautions(station: Station) -> list[str]:
    """What a plan or a prediction rests on that nobody has measured."""
    said: dict[str, list[str]] = {}
    for name, pump in station.spec.pumps.items():
        sources = sources_of(station, name)
        if sources.head == "guessed":
            said.setdefault("the head curve is a guess, and so are the flows and speeds", []).append(name)
        if sources.efficiency == "guessed":
            said.setdefault("the efficiency is a guess, and so are power, energy and cost", []).append(name)
        if pump.assumed_loss:
            words = f"not calibrated, and taken to have lost {pump.assumed_loss:g} % of the efficiency"
            said.setdefault(words, []).append(name)
    return [f"{', '.join(names)}: {words}." for words, names in said.items()]
