"""Opens a station's devices for its mode."""

from collections.abc import Callable

from controller.field.devices import Links
from controller.field.reader import Field
from controller.field.writer import Writer
from controller.station.load import Station


def open_field(station: Station, clock: Callable[[], float]) -> tuple[Field, Writer | None]:
    """Connects to nothing yet, so it succeeds with every device absent."""
    links = Links(station)
    if not station.settings.in_control or station.wiring.lead is None:
        return Field(station, clock, links, None), None
    link = links.writing(station.spec.devices[station.wiring.lead])
    field = Field(station, clock, links, link)
    return field, Writer(station, field, link, clock)
