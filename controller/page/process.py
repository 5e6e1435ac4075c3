"""What the process picture needs from the station file, in the file's units."""

import math
from typing import Any

from controller.station.load import Station


def process_limits(station: Station) -> dict[str, Any]:
    storage, limits, switch = station.works.storage, station.works.limits, station.spec.control.levels

    def shown(metres: float) -> float | None:
        return metres / station.units.head if math.isfinite(metres) else None

    return {
        "storage": storage
        and {
            "side": storage.side,
            "levels": [shown(level) for level in storage.levels],
            "start": switch and switch.start,
            "stop": switch and switch.stop,
        },
        "min_suction_level": shown(limits.min_suction_level),
        "max_discharge_head": shown(limits.max_discharge_head),
    }
