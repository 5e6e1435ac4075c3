"""The `calibration` section of a station file."""

from typing import Annotated, Literal

from pydantic import Field

from controller.station.schema.values import Duration, NotNegative, Number, Section

_DAY = 86400.0


class CalibrationSpec(Section):
    mode: Literal["propose", "adopt"] = "propose"
    every: Annotated[Duration, Field(ge=1, le=366 * _DAY)] = 7 * _DAY
    window: Annotated[Duration, Field(ge=1)] = 30 * _DAY
    max_change: Annotated[Number, Field(gt=0, le=30)] = 5.0
    price: NotNegative | None = None
