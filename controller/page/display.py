"""The units in which the page shows what the state holds in the file's units, in m³ or as a ratio."""

from typing import Any

from controller.station.load import Station


def display_units(station: Station) -> dict[str, Any]:
    units, spec = station.units, station.spec

    def gauge(height: float | None) -> dict[str, Any] | None:
        if units.pressure_name is None or height is None:
            return None
        return {"unit": units.pressure_name, "size": units.gauge / units.head, "zero": height}

    in_a_well = spec.storage is not None and spec.storage.side == "suction"
    return {
        "suction": None if in_a_well else gauge(spec.gauges.suction),
        "discharge": gauge(spec.gauges.discharge),
        "volume": {"unit": units.volume_label, "size": units.volume},
        "speed": {
            "unit": units.speed_name or "%",
            "rated": [station.full_speed(name) for name in spec.pumps],
        },
    }
