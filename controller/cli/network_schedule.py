"""`pumpwright network schedule`."""

import math
import time
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from controller import units
from controller.cli.new_files import refuse_existing, replaceable, write_result
from controller.cli.output import cell, console, print_json, print_notes, table
from controller.cli.stages import stages
from controller.errors import InputError

if TYPE_CHECKING:
    from controller.network.check import Outcome
    from controller.network.model import Model
    from controller.network.schedule import Schedule

_HEADS = {name.lower(): units.PRESSURE_HEAD[name] for name in ("psi", "bar", "kPa")} | units.HEAD
_SHOWN = 10  # breaches of one run


def _option(metavar: str, text: str) -> typer.models.OptionInfo:
    return typer.Option(metavar=metavar, help=text, show_default=False)  # type: ignore[no-any-return]


def schedule(
    network_file: Annotated[
        Path, typer.Argument(metavar="NETWORK.inp", help="The EPANET model.", show_default=False)
    ],
    starts: Annotated[
        int | None, _option("N", "The most for each pump, counted as if the day repeated.")
    ] = None,
    min_pressure: Annotated[
        list[str] | None, _option("NODE=HEAD", "In the model's m or ft. Repeatable.")
    ] = None,
    may_fill: Annotated[
        list[str] | None, _option("TANK", "A tank that may stand at its top. Repeatable.")
    ] = None,
    speed: Annotated[
        list[str] | None, _option("PUMP=LOW:HIGH", "A drive's range, like 0.7:1. Repeatable.")
    ] = None,
    demand_charge: Annotated[
        list[str] | None, _option("PUMP,PUMP=PRICE", "For each kW of one station's peak. Repeatable.")
    ] = None,
    off: Annotated[list[str] | None, _option("PUMP", "A pump out of service. Repeatable.")] = None,
    time_limit: Annotated[float | None, _option("SECONDS", "45, or 150 for more than 300 nodes.")] = None,
    out: Annotated[Path | None, _option("FILE.inp", "Write a model that runs to the schedule.")] = None,
    report: Annotated[Path | None, _option("FILE.html", "Write levels, pumps and prices as charts.")] = None,
    as_json: Annotated[bool, typer.Option("--json", help="Print one JSON object.")] = False,
) -> None:
    """Find the least-cost timetable for all the pumps of an EPANET model."""
    began = time.monotonic()
    from controller.daemon.process import Signals
    from controller.network import inp
    from controller.network.check import check
    from controller.network.model import Model
    from controller.network.planning.problem import Charge, Problem, Rules
    from controller.network.planning.search import Effort
    from controller.network.report import MARK, report_html
    from controller.network.schedule import make_schedule, refuse_unknown, totals, usual_seconds
    from controller.network.toolkit import UnsolvableError

    if starts is not None and starts < 0:
        raise InputError(f"--starts is {starts}. Give 0 or more.")
    if time_limit is not None and not 0 < time_limit < math.inf:
        raise InputError(f"--time-limit is {time_limit:g}. Give a number of seconds above 0.")
    for path, mark in ((out, inp.MARK), (report, MARK)):
        if path and (not replaceable(path, mark.encode()) or path.resolve() == network_file.resolve()):
            refuse_existing([path])
    if out and report and out.resolve() == report.resolve():
        raise InputError("--out and --report name one file. Give each its own.")
    model = Model(inp.read_inp(network_file), str(network_file), filling=may_fill or ())
    rules = Rules(
        starts,
        {node: _head(model, text) for node, text in _pairs("--min-pressure", min_pressure, "55=42")},
        frozenset(may_fill or ()),
        {
            pump: _speeds(text)
            for names, text in _pairs("--speed", speed, "P1=0.7:1")
            for pump in names.split(",")
        },
        tuple(
            Charge(tuple(names.split(",")), _number("--demand-charge", text, 0, 1e12))
            for names, text in _pairs("--demand-charge", demand_charge, "P1,P2=0.4")
        ),
        frozenset(off or ()),
    )
    refuse_unknown(model, rules)
    problem, notes, own = Problem(model, rules), list(model.notes), None
    if not problem.priced and not len(problem.charges):
        notes.append("the model has no prices, so the least energy is sought.")
    if model.length_name == "ft" and any(text[-1].isdigit() for text in min_pressure or ()):
        notes.append("--min-pressure is taken as feet of head. For psi, write NODE=40psi.")
    print_notes(notes)
    try:
        own = check(problem, model.own_text)
    except UnsolvableError:
        print_notes(["EPANET cannot solve the model under its own controls."])
    limit = time_limit or usual_seconds(model)
    with stages() as stage, Signals() as signals:
        advance = stage("Searching (Ctrl-C keeps the best so far)")

        def tell(*_: object) -> bool:
            advance(min((time.monotonic() - began) / limit, 1.0))
            return signals.stop

        found = make_schedule(
            model, rules, Effort(max(limit - (time.monotonic() - began), limit / 2), tell=tell)
        )
    if as_json:
        rest = {"own_controls": own and totals(own), "notes": notes}
        print_json({**totals(found.outcome), "pumps": found.timetables, **rest})
    else:
        _print_schedule(found, own)
    if found.outcome.broken:
        _print_broken(
            "No schedule was found that keeps every rule. This one comes nearest:", found.outcome, as_json
        )
    if out:
        write_result(out, found.text.encode())
    if report:
        write_result(report, report_html(found, own, notes).encode(errors="replace"))


def _pairs(flag: str, given: list[str] | None, example: str) -> list[tuple[str, str]]:
    pairs = [text.rpartition("=")[::2] for text in given or ()]
    for (name, value), text in zip(pairs, given or (), strict=True):
        if not name or not value:
            raise InputError(f"{flag} is {text[:60]!r}. Write it like {example}.")
    return [(name.strip(), value.strip()) for name, value in pairs]


def _number(flag: str, text: str, low: float, high: float) -> float:
    try:
        if low <= (value := float(text)) <= high:
            return value
    except ValueError:
        pass
    raise InputError(f"{flag} has {text[:40]!r}. Give a number from {low:g} to {high:g}.")


def _head(model: "Model", text: str) -> float:
    unit = next((name for name in _HEADS if text.lower().endswith(name)), "")
    return _number("--min-pressure", text[: len(text) - len(unit)], -1e4, 1e4) * _HEADS.get(
        unit, model.length
    )


def _speeds(text: str) -> tuple[float, float]:
    speeds = [_number("--speed", part, 0.1, 2) for part in text.split(":", 1)]
    return min(speeds), max(speeds)


def _print_broken(title: str, outcome: "Outcome", stderr: bool = False) -> None:
    more = len(outcome.broken) - _SHOWN
    lines = [breach.text for breach in outcome.broken[:_SHOWN]] + [f"There are {more} more."] * (more > 0)
    console(stderr).print("\n  ".join([title, *lines]), soft_wrap=True)


def _print_schedule(found: "Schedule", own: "Outcome | None") -> None:
    from controller.network.check import elapsed

    out, model, ours = console(), found.problem.model, found.outcome

    def runs(name: str) -> str:
        rows = found.timetables[name]
        ends = [second for second, _ in rows[1:]] + [model.horizon]
        spans = [
            f"{elapsed(second)}-{elapsed(end)}" + (f" at {100 * speed:.0f} %" if speed != 1 else "")
            for (second, speed), end in zip(rows, ends, strict=True)
            if speed
        ]
        return ", ".join(spans) or "never"

    pumps = [
        [
            pump.name,
            str(ours.starts[at]),
            cell(ours.pump_kwh[at], 1),
            cell(ours.pump_costs[at], 2),
            runs(pump.name),
        ]
        for at, pump in enumerate(model.pumps)
    ]
    out.print(table(["Pump", "Starts", "kWh", "Cost", "Runs, in hours from the start"], pumps, words=(0, 4)))
    tanks = [
        [
            tank.name,
            *(cell(level / model.length, 2) for level in (levels[0], levels.min(), levels.max(), levels[-1])),
        ]
        for tank, levels in zip(model.tanks, ours.levels.T, strict=True)
    ]
    if tanks:
        out.print()
        out.print(
            table(
                ["Tank", *(f"{w} {model.length_name}" for w in ("Start", "Lowest", "Highest", "End"))], tanks
            )
        )
    charge = f", of which {ours.demand_charge:.2f} is the demand charge" if ours.demand_charge else ""
    out.print(
        f"\nThe schedule takes {ours.pump_kwh.sum():.1f} kWh and costs {ours.cost:.2f}{charge}.", style="bold"
    )
    if not ours.broken:
        out.print("It keeps every rule when EPANET steps by 10 s.")
    if own:
        said = f"The model's own controls take {own.pump_kwh.sum():.1f} kWh and cost {own.cost:.2f}"
        _print_broken(f"{said}, but they break these rules:" if own.broken else f"{said}.", own)
