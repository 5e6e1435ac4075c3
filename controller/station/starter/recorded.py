"""A supply station that is known only from a record of how it ran."""

from collections.abc import Mapping
from typing import Any

from controller.hydraulics.curves import Span
from controller.hydraulics.waterworks import System
from controller.station.rewrite import as_yaml
from controller.station.starter.sheet import DataSheet, model_text
from controller.station.starter.supply import duty_text, limits_text
from controller.station.starter.wording import file_text, plain, quoted


def recorded_text(
    sheet: DataSheet,
    drives: Mapping[str, Span | None],
    hertz: float,
    levels: Span,
    heads: Span,
    system: System | None,
    history: dict[str, Any],
) -> str:
    """In the file's units, but for `system`.

    `drives` has each pump's speeds, or None at fixed speed. `levels` are the lowest and the usual at the
    suction, and `heads` the usual and the highest at the gauge.
    """
    units, mapped = sheet.units, history["columns"]
    pumps = ["pumps:"]
    for name, speeds in drives.items():
        rest = f"efficiency: 97, rated_frequency: {hertz:g}"
        drive = f", drive: {{speed: [{speeds[0]:g}, {speeds[1]:g}], {rest}}}" if speeds else ""
        pumps.append(f"  {quoted(name)}: {{model: main{drive}}}")
    datum = "# Heads are heights above one datum, taken here as the gauges' own height.\n"
    datum += "gauges: {suction: 0, discharge: 0}  # GUESSED\n"
    if "suction_level" not in mapped:
        datum += f"constants: {{suction_level: {plain(levels[1])}}}  # GUESSED: the record has none\n"
    target = None
    if system and system.static_head is not None:
        static, resistance = (
            plain(system.static_head / units.head),
            plain(system.resistance / units.resistance),
        )
        datum += f"system: {{static_head: {static}, resistance: {resistance}, source: fitted}}\n"
    else:
        target = f"{{kind: pressure, value: {plain(heads[0], 4)}}}  # GUESSED: the record's usual one"
    sections = (
        f"models:\n{model_text('main', sheet)}",
        "# In the order of the PLC's block. GUESSED: each drive's efficiency and range of speeds.\n"
        + "\n".join([*pumps, ""]),
        datum,
        limits_text(levels[0] - sheet.metres(0.5), heads[1] + 0.1 * sheet.head),
        duty_text(sheet.drives > 0, sheet.flow, sheet.rated_power * units.power, target),
        f"# Which column of an export holds which signal.\n{as_yaml({'history': history})}",
    )
    absent = [
        "discharge_level",
        "setpoint",
        *(name for name in ("suction_level", "flow") if name not in mapped),
    ]
    for part in ("flow", "power"):
        lacking = [quoted(f"{name}.{part}") for name in drives if f"{name}.{part}" not in mapped]
        absent += [f"pump.{part}"] if len(lacking) == len(drives) else lacking
    return file_text(sheet.station, units, sections, f"[{', '.join(absent)}]")
