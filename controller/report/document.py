"""Puts the report together. Each section is a template, given what one function has worked out."""

from datetime import UTC, datetime
from importlib.metadata import version

from jinja2 import Environment, PackageLoader, StrictUndefined

from controller.report.curves import pump_kinds
from controller.report.maps import maps
from controller.report.operation import Study
from controller.report.plot import figures, number, unit_name
from controller.station.load import Station
from controller.studies.audit.findings import Stage
from controller.studies.audit.wording import explanations, lever_table
from controller.units import Units

MARK = '<!doctype html>\n<html lang="en" data-made-by="pumpwright">'


def _price(study: Study | None, currency: str | None) -> str | None:
    if study is None or study.price is None:
        return None
    return f"{study.price:g} {currency}/kWh" if currency else f"{study.price:g} a kWh"


def _volume(units: Units, cubic_metres: float) -> str:
    return number(cubic_metres / units.volume, units.volume_decimals)


def _duty(station: Station) -> str | None:
    target = station.spec.control.target
    if target is None or target.kind != "pressure" or not isinstance(target.value, float):
        return None
    head, gauge = (
        f"{target.value:.4g} {station.units.head_name} above the datum",
        station.gauge_reading(target.value),
    )
    return f"The station holds {f'{gauge} at its gauge, which is ' if gauge else 'a head of '}{head}."


def report_html(
    station: Station, level: float | None, study: Study | None, stage: Stage, currency: str | None = None
) -> str:
    templates = Environment(
        loader=PackageLoader(__package__),
        autoescape=True,
        undefined=StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
    )
    templates.filters.update(number=number, figures=figures, volume=lambda m3: _volume(station.units, m3))
    return MARK + templates.get_template("report.html").render(
        station=station,
        units={quantity: unit_name(name) for quantity, name in station.units.names().items()}
        | {"volume": station.units.volume_label, "speed": station.units.speed_name or "%"},
        duty=_duty(station),
        made=datetime.now(UTC),
        version=version("pumpwright"),
        kinds=pump_kinds(station),
        maps=maps(station, level, study.energy.duties if study else None, stage("Mapping")),
        study=study,
        explanations=study and explanations(study.saving["audit"]),
        levers=study and lever_table(study.saving["audit"] | {"currency": currency}, number),
        currency=currency,
        price=_price(study, currency),
    )
