"""`pumpwright init`."""

import re
import shlex
import sys
from collections.abc import Callable
from pathlib import Path
from typing import Annotated, Any, NamedTuple

import typer

from controller import units
from controller.cli.new_files import refuse_existing, write_new
from controller.cli.output import AsJson, print_json, print_notes
from controller.errors import InputError
from controller.station.document import parse_document
from controller.station.load import build_station
from controller.station.schema.station import station_id
from controller.station.schema.values import number, one_of, pressure, whole
from controller.station.starter.booster import Gauge, Pressures, booster_text
from controller.station.starter.lift import Well, lift_text
from controller.station.starter.network import network_text
from controller.station.starter.sheet import DataSheet, refuse_impossible
from controller.station.starter.supply import supply_text
from controller.station.validation import likely
from controller.tables.epanet import Network

_KINDS = ("supply", "lift", "booster")
_EXPORT = "For --from an export"
_TABLES = (".csv", ".tsv", ".xlsx", ".xlsm", ".json", ".zip", ".gz")


class Question(NamedTuple):
    words: str
    parse: Callable[[str], Any] = number
    kinds: tuple[str, ...] = _KINDS  # of station, that it applies to
    blank: str = "guess"  # what no answer stands for


def _kind(text: str) -> str:
    if text.lower() not in _KINDS:
        raise ValueError(f"{text!r} is not a kind of station. {likely(text, _KINDS)}")
    return text.lower()


def _gauge(text: str) -> Gauge:
    return Gauge(*pressure(text) or (number(text), None))


_QUESTIONS = {
    "kind": Question(f"The kind of station ({', '.join(_KINDS)})", _kind),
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
    "lift": Question("Static lift, from water level to water level", kinds=("supply", "lift")),
    "well_diameter": Question("A round well's diameter", kinds=("lift",), blank="not round"),
    "well_area": Question("The well's area in plan", kinds=("lift",)),
    "stop_level": Question("The stop level, above the well's floor", kinds=("lift",)),
    "start_level": Question("The start level", kinds=("lift",)),
    "overflow_level": Question("The level at which the well spills", kinds=("lift",)),
    "suction_pressure": Question("The usual suction pressure, as a head or like 2bar", _gauge, ("booster",)),
    "target_pressure": Question("The pressure to hold, as a head or like 72psi", _gauge, ("booster",)),
    "jockey_flow": Question("A jockey pump's duty flow", kinds=("booster",), blank="none"),
}
_REQUIRED = ("flow", "head")


def _option(name: str, otherwise: str | bool = "guessed", metavar: str = "NUMBER") -> Any:
    question = _QUESTIONS[name]
    panel = f"For --kind {question.kinds[0]}" if len(question.kinds) == 1 else None
    return typer.Option(
        help=f"{question.words}.", metavar=metavar, show_default=otherwise, rich_help_panel=panel
    )


def init(
    context: typer.Context,
    file: Annotated[Path, typer.Argument(help="The file to make.")] = Path("station.yaml"),
    kind: Annotated[str | None, _option("kind", "supply", "KIND")] = None,
    flow: Annotated[str | None, _option("flow", False)] = None,
    head: Annotated[str | None, _option("head", False)] = None,
    efficiency: Annotated[str | None, _option("efficiency")] = None,
    shutoff_head: Annotated[str | None, _option("shutoff_head")] = None,
    motor_power: Annotated[str | None, _option("motor_power")] = None,
    lift: Annotated[str | None, _option("lift")] = None,
    pumps: Annotated[
        list[str] | None,
        typer.Option(
            "--pumps",
            "--pump",
            help="Number of pumps, standby included. With --from, their ids, like 10,335.",
            metavar="NUMBER",
            show_default="3; at a lift station 2",
        ),
    ] = None,
    network: Annotated[
        Path | None,
        typer.Option("--from", metavar="FILE", help="Take the pumps from a SCADA export or an EPANET model."),
    ] = None,
    column: Annotated[
        list[str] | None,
        typer.Option(
            metavar="SIGNAL=COLUMN[:UNIT]", help="What a column holds. Repeatable.", rich_help_panel=_EXPORT
        ),
    ] = None,
    history: Annotated[
        list[str] | None,
        typer.Option(
            metavar="KEY=VALUE", help="A key of the history section. Repeatable.", rich_help_panel=_EXPORT
        ),
    ] = None,
    suction_level: Annotated[
        float | None,
        typer.Option(help="Above the gauge, if no column has it.", show_default="0", rich_help_panel=_EXPORT),
    ] = None,
    drives: Annotated[str | None, _option("drives", "all; at a lift station none")] = None,
    station: Annotated[str | None, _option("station", "the file's name", "ID")] = None,
    flow_unit: Annotated[str | None, _option("flow_unit", "m3/h", "UNIT")] = None,
    head_unit: Annotated[str | None, _option("head_unit", "m", "UNIT")] = None,
    power_unit: Annotated[str | None, _option("power_unit", "kW", "UNIT")] = None,
    well_diameter: Annotated[str | None, _option("well_diameter")] = None,
    well_area: Annotated[str | None, _option("well_area")] = None,
    stop_level: Annotated[str | None, _option("stop_level")] = None,
    start_level: Annotated[str | None, _option("start_level")] = None,
    overflow_level: Annotated[str | None, _option("overflow_level")] = None,
    suction_pressure: Annotated[str | None, _option("suction_pressure", metavar="PRESSURE")] = None,
    target_pressure: Annotated[str | None, _option("target_pressure", metavar="PRESSURE")] = None,
    jockey_flow: Annotated[str | None, _option("jockey_flow", "none")] = None,
    as_json: AsJson = False,
) -> None:
    """Write a first station file from a data sheet, an export or an EPANET model. With none, it asks."""
    given = {name: context.params[name] for name in _QUESTIONS}
    given["pumps"] = ",".join(pumps) if pumps else None
    refuse_existing([file])
    recorded = bool(column or history or suction_level is not None)
    if network is None and recorded:
        raise InputError("--column, --history and --suction-level describe an export. Name it with --from.")
    asking = network is None and (flow is None or head is None)
    if asking and not sys.stdin.isatty():
        raise InputError(
            "one pump's duty point is needed. Give --flow and --head, or run this on a terminal."
        )
    said, more = list[str](), dict[str, Any]()
    if network and (recorded or network.is_dir() or network.suffix.lower() in _TABLES):
        text, said, more = _from_export(network, given, file, column or [], history or [], suction_level)
    else:
        text = (
            _from_network(network, given, file) if network else _from_answers(_answers(given, file, asking))
        )
    name = shlex.quote(f"./{file}" if str(file).startswith("-") else str(file))
    if name.isprintable():
        text = re.sub(r"(pumpwright [a-z-]+) FILE", lambda hint: f"{hint[1]} {name}", text)
    made = build_station(parse_document(text, file))  # nothing is written that `check` would refuse
    write_new({file: text.encode()})
    if as_json:
        print_json({"file": str(file), "station": made.name, **more})
        return
    curves = f"those of {network}" if network else "guessed from one point"
    first, *rest = said or [f"Its head and efficiency curves are {curves}."]
    print(f"Wrote {file}, in advise mode. {first}", *rest, sep="\n")
    print(f"Replace each figure marked GUESSED, then: pumpwright check {name}")


def _from_answers(answers: dict[str, Any]) -> str:
    kind = answers.pop("kind")
    chosen = units.Units(*(answers.pop(f"{quantity}_unit") for quantity in ("flow", "head", "power")))
    own = {name: answers.pop(name) for name in list(answers) if _QUESTIONS[name].kinds == (kind,)}
    sheet = DataSheet(units=chosen, **answers)
    refuse_impossible(sheet)
    if kind == "lift":
        return lift_text(sheet, Well(**own))
    return booster_text(sheet, Pressures(**own)) if kind == "booster" else supply_text(sheet)


def _from_export(
    path: Path,
    given: dict[str, str | None],
    file: Path,
    columns: list[str],
    history: list[str],
    level: float | None,
) -> tuple[str, list[str], dict[str, Any]]:
    """The file's text, what to say of it, and the same for --json."""
    from controller.calibration.scores import mean_errors
    from controller.station.sources import cautions
    from controller.studies.first_station import first_station

    own = ("station", "flow_unit", "head_unit", "power_unit")
    _only(given, own)
    if level is not None and not abs(level) < 1e5:
        raise InputError(f"--suction-level is {level:g}. Give the water's height above the discharge gauge.")
    name, *names = (_parsed(key, given[key] or _default(key, {}, file)) for key in own)
    style = {key.strip(): value.strip() for key, _, value in (pair.partition("=") for pair in history)}
    sheet, notes = DataSheet(name, units.Units(*names), 1, 0, 100.0, 30.0), list[str]()
    try:
        text, mapped, calibration = first_station(path, file, sheet, columns, style, level, notes)
    except InputError as error:  # there is no file to edit yet
        words = re.sub(r"\bhistory\.(?!columns)([a-z_]+)", r"--history \1=...", str(error))
        raise InputError(words) from None
    print_notes(notes)
    fitted, errors = list(calibration.correction.entries), mean_errors(calibration.comparisons, "flow")
    said = [f"Head curves fitted to {path}: {', '.join(fitted) or 'none'}."]
    said += [f"  {signal} is read from {column!r}" for signal, column in mapped.items()]
    if errors:
        said.append(
            f"Fitted to the first 80 % of the rows, they miss the later flows by {100 * errors[1]:.1f} %."
        )
    said += cautions(calibration.correction.station)
    return text, said, {"columns": mapped, "fitted": fitted, "flow_error": errors and 100 * errors[1]}


def _only(given: dict[str, str | None], own: tuple[str, ...]) -> None:
    for name, text in given.items():
        if text is not None and name not in own and (name, text) != ("kind", "supply"):
            raise InputError(
                f"{_flag(name)} does not go with --from, which writes a supply station. Leave it out."
            )


def _from_network(path: Path, given: dict[str, str | None], file: Path) -> str:
    _only(given, ("station", "pumps", "drives", "flow_unit", "head_unit", "power_unit"))
    network = Network(path)
    pumps = network.pumps([name.strip() for name in (given["pumps"] or "").split(",") if name.strip()])
    names = (
        _parsed(f"{kind}_unit", given[f"{kind}_unit"]) or name for kind, name in network.units.names().items()
    )
    drives = _parsed("drives", given["drives"])
    if drives is not None and not 0 <= drives <= len(pumps):
        raise InputError(f"--drives must be 0 to {len(pumps)}, the number of pumps.")
    print_notes(network.notes)
    return network_text(_parsed("station", given["station"] or file.stem), units.Units(*names), pumps, drives)


def _flag(name: str) -> str:
    return f"--{name.replace('_', '-')}"


def _default(name: str, answers: dict[str, Any], file: Path) -> str | None:
    lift = answers.get("kind") == "lift"
    usual = {
        "kind": "supply",
        "station": file.stem,
        "flow_unit": "m3/h",
        "head_unit": "m",
        "power_unit": "kW",
    }
    usual |= {"pumps": "2" if lift else "3", "drives": "0" if lift else str(answers.get("pumps"))}
    return usual.get(name)


def _parsed(name: str, text: str | None) -> Any:
    try:
        return None if text is None else _QUESTIONS[name].parse(text)
    except ValueError as error:
        raise InputError(f"{_flag(name)}: {error}") from None


def _answers(given: dict[str, str | None], file: Path, asking: bool) -> dict[str, Any]:
    answers: dict[str, Any] = {}
    for name, question in _QUESTIONS.items():
        default = _default(name, answers, file)
        sized = name.startswith("well_") and bool(answers.get("well_diameter") or given["well_area"])
        if answers.get("kind", "supply") not in question.kinds:
            if given[name] is not None:
                fix = f"Add --kind {question.kinds[-1]}, or leave it out."
                raise InputError(f"{_flag(name)} does not apply to a {answers['kind']} station. {fix}")
        elif asking and given[name] is None and not sized:
            answers[name] = _ask(question, default, name in _REQUIRED)
        else:
            answers[name] = _parsed(name, default if given[name] is None else given[name])
    return answers


def _ask(question: Question, default: str | None, required: bool) -> Any:
    hint = "" if required else f" [{default or question.blank}]"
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
