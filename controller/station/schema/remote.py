"""Which commands a station takes from afar."""

from typing import Annotated, Literal

from pydantic import Field

from controller.station.schema.values import Duration, Section

RemoteCommand = Literal["set_target", "set_service", "set_mode", "acknowledge", "set_timetable"]


class RemoteSpec(Section):
    allow: list[RemoteCommand] = []
    target_lapses_after: Annotated[Duration, Field(gt=0)] = 900.0
    longest_timetable: Annotated[Duration, Field(gt=0, le=7 * 86400)] = 6 * 3600.0
