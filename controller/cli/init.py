"""`pumpwright init`."""

import shlex
import sys
from collections.abc import Callable
from pathlib import Path
from typing import Annotated, Any, NamedTuple

import typer

from controller import units
from controller.cli.new_files import refuse_existing, write_new
from controller.cli.output import AsJson, print_json
from controller.errors import InputError
from controller.station.document import parse_document
from controller.station.load import build_station
from controller.station.schema.station import station_id
from controller.station.schema.values import number, one_of, whole
from controller.station.starter import DataSheet, starter_text


class Question(NamedTuple):
    words: str
    parse: Callable[[str], Any] = number


_QUESTIONS = {
    "station": Question("The station's id", station_id),
    "flow_unit": Question(f"Unit of flow ({', '.join(units.FLOW)})", one_of(units.FLOW)),
    "head_unit": Question(f"Unit of head ({', '.join(units.HEAD)})", one_of(units.HEAD)),
    "power_unit": Question(f"Unit of power ({', '.join(units.POWER)})", one_of(units.POWER)),
    "pumps": Question("Number of pumps, standby included", whole),
    "drives": Question("How many of them are on drives", whole),
    "flow": Question("One pump's duty flow"),
    "head": Question("Its head at that flow"),
    "efficiency": Question("Its efficiency there, in %"),
    "shutoff_head": Question("Its head at no flow"),
    "motor_power": Question("Its motor's rated output"),
    "lift": Question("Static lift, from water level to water level"),
}
_REQUIRED = ("flow", "head")


def _option(name: str, otherwise: str | bool = "guessed", metavar: str = "NUMBER") -> Any:
    return typer.Option(help=f"{_QUESTIONS[name].words}.", metavar=metavar, show_default=otherwise)


def init(
    file: Annotated[Path, typer.Argument(help="The file to make.")] = Path("station.yaml"),
    flow: Annotated[str | None, _option("flow", False)] = None,
    head: Annotated[str | None, _option("head", False)] = None,
    efficiency: Annotated[str | None, _option("efficiency")] = None,
    shutoff_head: Annotated[str | None, _option("shutoff_head")] = None,
    motor_power: Annotated[str | None, _option("motor_power")] = None,
    lift: Annotated[str | None, _option("lift")] = None,
    pumps: Annotated[str | None, _option("pumps", "3")] = None,
    drives: Annotated[str | None, _option("drives", "all")] = None,
    station: Annotated[str | None, _option("station", "the file's name", "ID")] = None,
    flow_unit: Annotated[str | None, _option("flow_unit", "m3/h", "UNIT")] = None,
    head_unit: Annotated[str | None, _option("head_unit", "m", "UNIT")] = None,
    power_unit: Annotated[str | None, _option("power_unit", "kW", "UNIT")] = None,
    as_json: AsJson = False,
) -> None:
    """Write a first station file from data-sheet numbers. Without --flow and --head, it asks."""
    flags = (station, flow_unit, head_unit, power_unit, pumps, drives)
    figures = (flow, head, efficiency, shutoff_head, motor_power, lift)
    refuse_existing([file])
    asking = flow is None or head is None
    if asking and not sys.stdin.isatty():
        raise InputError(
            "one pump's duty point is needed. Give --flow and --head, or run this on a terminal."
        )
    answers = _answers(dict(zip(_QUESTIONS, (*flags, *figures), strict=True)), file, asking)
    chosen = units.Units(*(answers.pop(f"{kind}_unit") for kind in ("flow", "head", "power")))
    text = starter_text(DataSheet(units=chosen, **answers))
    build_station(parse_document(text, file))  # nothing is written that `check` would refuse
    write_new({file: text.encode()})
    if as_json:
        print_json({"file": str(file), "station": answers["station"]})
        return
    print(f"Wrote {file}, in advise mode. Its head and efficiency curves are guessed from one point.")
    print(f"Replace each figure marked GUESSED, then: pumpwright check {shlex.quote(str(file))}")


def _answers(given: dict[str, str | None], file: Path, asking: bool) -> dict[str, Any]:
    defaults = {"station": file.stem, "flow_unit": "m3/h", "head_unit": "m", "power_unit": "kW", "pumps": "3"}
    answers: dict[str, Any] = {}
    for name, question in _QUESTIONS.items():
        default = str(answers["pumps"]) if name == "drives" else defaults.get(name)
        if asking and given[name] is None:
            answers[name] = _ask(question, default, name in _REQUIRED)
            continue
        text = default if given[name] is None else given[name]
        try:
            answers[name] = None if text is None else question.parse(text)
        except ValueError as error:
            raise InputError(f"--{name.replace('_', '-')}: {error}") from None
    return answers


def _ask(question: Question, default: str | None, required: bool) -> Any:
    hint = "" if required else f" [{default or 'guess'}]"
    while True:
        print(f"{question.words}{hint}: ", end="", file=sys.stderr, flush=True)
        line = sys.stdin.readline()
        if not line:
            raise InputError("the questions were not all answered, so nothing was written.")
        text = line.strip() or default
        if text is None and not required:
            return None
        try:
            return question.parse(text or "")
        except ValueError as error:
            print(error, file=sys.stderr)
