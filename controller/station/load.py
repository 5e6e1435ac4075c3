"""The one door through which a station file comes in."""

import math
from collections.abc import Iterable
from dataclasses import dataclass
from itertools import pairwise
from pathlib import Path

from controller.control.settings import Settings
from controller.errors import InputError
from controller.hydraulics.waterworks import Limits, Storage, System, Waterworks
from controller.layout import READINGS
from controller.station.control_settings import build_settings
from controller.station.data_sheets import completed
from controller.station.document import Document, read_document
from controller.station.far_end import recorded_loggers
from controller.station.gauges import in_heads
from controller.station.idle_keys import idle_keys
from controller.station.pumps import build_pumps
from controller.station.rated_curves import Notes
from controller.station.schema.station import StationSpec
from controller.station.signal_names import (
    PUMP_READINGS,
    conversion,
    other_readings,
    pump_signals,
    require_known,
)
from controller.station.timetable import check_schedule
from controller.station.unit_checks import suspect_figures
from controller.station.validation import EntryError, likely, validate
from controller.station.wiring import Wiring, build_wiring
from controller.units import Units

_MOST_ATMOSPHERE = 11.0  # m of water; the highest barometer reading is about this


@dataclass(frozen=True)
class Station:
    name: str
    units: Units
    works: Waterworks
    settings: Settings
    wiring: Wiring
    spec: StationSpec
    document: Document
    notes: tuple[str, ...]  # things worth knowing that do not stop the file from being used

    def gauge_reading(self, head: float) -> str | None:
        """What the discharge gauge shows at a head in the file's units, if the file speaks of pressures."""
        units, height = self.units, self.spec.gauges.discharge
        if units.pressure_name is None or height is None:
            return None
        return f"{(head - height) * units.head / units.gauge:.4g} {units.pressure_name}"

    def full_speed(self, pump: str) -> float:
        """In the unit that speeds are shown in. A pump with no drive runs on the same supply as the rest."""
        if self.units.speed_name != "Hz":
            return 100.0
        drives = (one.drive for one in (self.spec.pumps[pump], *self.spec.pumps.values()))
        return next(
            (drive.rated_frequency for drive in drives if drive), 60.0 if self.units.american else 50.0
        )

    def places(self, names: Iterable[str]) -> list[int]:
        """Of the pumps that a user has named."""
        known = self.works.names
        names = [names] if isinstance(names, str) else list(names)
        for name in names:
            if name not in known:
                raise InputError(f"the station has no pump {name!r}. {likely(name, known)}")
        return [known.index(name) for name in names]


def read_station(path: Path) -> Station:
    return build_station(read_document(path))


def build_station(document: Document) -> Station:
    notes: Notes = []
    try:
        spec = completed(validate(in_heads(document), StationSpec), notes)
        works = Waterworks(build_pumps(spec, notes), _limits(spec), _system(spec), _storage(spec))
        wiring = build_wiring(spec)
        settings = build_settings(spec, wiring.absent, notes)
        _check_history(spec)
        _check_constants(spec, notes)
        check_schedule(spec)
    except EntryError as error:
        raise InputError(document.say(error.key, str(error))) from None
    notes += idle_keys(spec, document.data) + suspect_figures(spec, works)
    said = tuple(dict.fromkeys(document.say(key, note) for key, note in notes))
    return Station(spec.station, spec.units.sizes(), works, settings, wiring, spec, document, said)


def _limits(spec: StationSpec) -> Limits:
    given, head = spec.limits, spec.units.sizes().head
    drives = sum(pump.drive is not None for pump in spec.pumps.values())
    max_drives = drives if given.max_drives is None else given.max_drives
    max_running = given.max_running or len(spec.pumps)
    most = min(max_running, len(spec.pumps) - drives + min(drives, max_drives))
    if most == 0:
        raise EntryError(("limits", "max_drives"), "lets no pump run, since all have drives. Raise it.")
    if given.min_running > most:
        raise EntryError(("limits", "min_running"), f"at most {most} pumps can run. Lower it.")
    limits = Limits(
        given.min_running,
        max_running,
        max_drives,
        -math.inf if given.min_suction_level is None else given.min_suction_level * head,
        math.inf if given.max_discharge_head is None else given.max_discharge_head * head,
        given.npsh_margin,
        Limits.atmospheric_head if given.atmospheric_head is None else given.atmospheric_head * head,
    )
    if limits.max_discharge_head <= limits.min_suction_level:
        fix = "is not above min_suction_level. Give both as heights above the same datum."
        raise EntryError(("limits", "max_discharge_head"), fix)
    if limits.atmospheric_head > _MOST_ATMOSPHERE:
        usual = spec.units.sizes().say_head(Limits.atmospheric_head)
        fix = f"is more than the air can press. Give it as a head of water: {usual} at sea level."
        raise EntryError(("limits", "atmospheric_head"), fix)
    return limits


def _system(spec: StationSpec) -> System | None:
    if spec.system is None:
        return None
    units, static = spec.units.sizes(), spec.system.static_head
    if static is None and (spec.storage is None or spec.storage.side != "discharge"):
        raise EntryError(("system", "static_head"), "missing. Add it, or storage on the discharge side.")
    return System(None if static is None else static * units.head, spec.system.resistance * units.resistance)


def _storage(spec: StationSpec) -> Storage | None:
    given, head = spec.storage, spec.units.sizes().head
    if given is None:
        return None
    for index, (below, above) in enumerate(pairwise(given.volume), 1):
        if above[0] <= below[0] or above[1] <= below[1]:
            raise EntryError(
                ("storage", "volume", index), "level and volume must both rise from point to point."
            )
    if given.levels[0] < given.volume[0][0] or given.levels[1] > given.volume[-1][0]:
        raise EntryError(("storage", "levels"), "go beyond the volume table. Narrow them, or add points.")
    lowest = spec.limits.min_suction_level
    if given.side == "suction" and lowest is not None and lowest >= given.levels[1]:
        fix = "lie below limits.min_suction_level, so no pump could run. Give both above the same datum."
        raise EntryError(("storage", "levels"), fix)
    table = tuple((level * head, volume) for level, volume in given.volume)
    return Storage(given.side, (given.levels[0] * head, given.levels[1] * head), table)


def _check_history(spec: StationSpec) -> None:
    known = [*READINGS, *other_readings(spec), *pump_signals(spec, ("running", *PUMP_READINGS))]
    for signal, column in spec.history.columns.items() if spec.history else ():
        key = ("history", "columns", signal)
        require_known(key, signal, [*known, *recorded_loggers(spec), "inflow", "demand", "price"])
        if signal != "price":  # whose unit is free text, as in a header
            conversion(key, spec, signal, column.unit, column.elevation)


def _check_constants(spec: StationSpec, notes: Notes) -> None:
    level, key = spec.constants.suction_level, ("constants", "suction_level")
    if level is None:
        return
    if "suction_level" in spec.signals:
        raise EntryError(key, "is also a signal. Remove one of them.")
    if spec.storage and spec.storage.side == "suction":
        raise EntryError(key, "cannot stand for the level of a storage. Remove it, and measure the level.")
    if spec.limits.min_suction_level is not None and level <= spec.limits.min_suction_level:
        raise EntryError(key, "is not above limits.min_suction_level, so no pump could run. Check both.")
    if spec.block or spec.signals:
        notes.append((key, "is not measured, so only the PLC can keep the pumps from running dry."))
