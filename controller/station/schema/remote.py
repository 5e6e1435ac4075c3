"""Which commands a station takes from afar."""

from typing import Annotated, Literal

from pydantic import Field

from controller.station.schema.values import Duration, Section

RemoteCommand = Literal["set_target", "set_service", "set_mode", "acknowledge"]


class RemoteSpec(Section):
    allow: list[RemoteCommand] = []
    target_lapses_after: Annotated[Duration, Field(gt=0)] = 900.0
