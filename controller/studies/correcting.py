"""A station with its curves corrected from a record, each head curve in the form that is asked for."""

from collections.abc import Callable, Collection, Mapping
from dataclasses import dataclass, field, replace
from typing import Literal

from controller.calibration.fit import Fit, fit_record, plain_heads
from controller.calibration.record import Record
from controller.calibration.scores import Curves
from controller.errors import InputError
from controller.hydraulics.waterworks import System
from controller.station.corrected import Entry, marked, model_entry, models_of, with_entries
from controller.station.load import Station
from controller.station.redrawn import redrawn_entry
from controller.station.sources import original_of, sources_of

# The old curve with terms added; a parabola; a parabola that goes by the latest rows.
Form = Literal["corrected", "quadratic", "recent_quadratic"]
Progress = Callable[[float], None]


@dataclass(frozen=True)
class Correction:
    station: Station  # with the corrected curves, loaded as any file is
    fit: Fit
    entries: dict[str, Entry]  # the new model of each corrected pump
    system: System | None  # if it was changed
    refused: dict[str, str] = field(default_factory=dict)  # by pump: why no pump can have the fitted curves
    redrawn: dict[str, Form] = field(default_factory=dict)  # the pumps whose old head curve played no part


def curves_of(station: Station) -> Curves:
    return Curves(models_of(station), station.works.system)


def system_is_a_setting(station: Station) -> bool:
    """Then it says what head to hold, and to change it would change the consumers' pressure."""
    target = station.settings.target
    return target is not None and target.kind == "system_curve"


def holds_a_pressure(station: Station) -> bool:
    """Then the gauge shows the setpoint, and nothing of the pipes."""
    return station.settings.target is not None and station.settings.target.kind in (
        "pressure",
        "critical_point",
    )


def unproven(station: Station) -> set[str]:
    """The pumps that never had a data sheet's head curve."""
    original = original_of(station)
    return {name for name in station.works.names if sources_of(original, name).head != "data_sheet"}


def _refusals(station: Station, entries: Mapping[str, Entry]) -> dict[str, str]:
    def refusal(some: Mapping[str, Entry]) -> str | None:
        try:
            with_entries(station, some, None)
        except InputError as error:
            return str(error).split(": ", 1)[-1].split(". ")[0]
        return None

    suspects = entries if entries and refusal(entries) else {}
    return {name: why for name, entry in suspects.items() if (why := refusal({name: entry}))}


def parabola_entries(
    station: Station, record: Record, pumps: Collection[str], recent: bool
) -> dict[str, Entry]:
    """For those of `pumps` that the record gives a parabola that a pump can have."""
    if not pumps:
        return {}
    names, guessed = station.works.names, unproven(station)
    entries = {
        names[pump]: redrawn_entry(station, names[pump], parabola, names[pump] in guessed)
        for pump, parabola in plain_heads(*curves_of(station), record, recent).items()
        if names[pump] in pumps
    }
    refused = _refusals(station, entries)
    return {name: entry for name, entry in entries.items() if name not in refused}


def correct(
    station: Station, record: Record, forms: Mapping[str, Form], progress: Progress = lambda _: None
) -> Correction:
    """A pump that is not in `forms` is corrected. A parabola first takes the place of any guess."""
    names, recent = station.works.names, {name for name, form in forms.items() if form == "recent_quadratic"}
    plain = (unproven(station) | {name for name, form in forms.items() if form == "quadratic"}) - recent
    drawn = parabola_entries(station, record, plain, False) | parabola_entries(station, record, recent, True)
    redrawn = {name: forms.get(name, "corrected") for name in drawn}
    settled = [names.index(name) for name, form in redrawn.items() if form != "corrected"]
    start = with_entries(station, drawn, None)
    refused: dict[str, str] = {}
    # A refitted shape may do the impossible where there were no rows, and a plain scaling then does not.
    for _ in range(2):
        scaled = [names.index(name) for name in refused]
        fit = fit_record(*curves_of(start), record, progress, scaled, settled, holds_a_pressure(station))
        entries = {
            name: marked(station, name, model_entry(start, name, own.model), own.measured)
            for name, own in zip(names, fit.pumps, strict=True)
            if own.rows
        }
        if not (refused := _refusals(station, entries)):
            break
    entries = {name: entry for name, entry in entries.items() if name not in refused}
    pumps = zip(names, fit.pumps, models_of(station), strict=True)
    fit = replace(
        fit, pumps=[own if n in entries else replace(own, model=old, rows=0) for n, own, old in pumps]
    )
    written = (
        fit.system and not fit.system.doubt and station.works.system and not system_is_a_setting(station)
    )
    system = fit.system.system if fit.system and written else None
    return Correction(with_entries(station, entries, system), fit, entries, system, refused, redrawn)
