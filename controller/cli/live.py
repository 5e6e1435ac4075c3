"""`pumpwright check --live`."""

from controller.cli.output import console, print_json, table
from controller.errors import InputError
from controller.field.survey import Finding, Visit, survey
from controller.station.load import Station
from controller.units import figure

_NAMES_SHOWN = 6


def check_live(station: Station, as_json: bool) -> bool:
    """True if every device answers and every signal is sound."""
    if station.wiring.lead is None:
        raise InputError(station.document.say((), "has nothing to read. Add devices, and block or signals."))
    visits, findings, doubt = survey(station)
    problems = _problems(visits, findings)
    if as_json:
        devices, signals = [visit._asdict() for visit in visits], [each._asdict() for each in findings]
        print_json({"ok": not problems, "devices": devices, "signals": signals, "doubt": doubt})
    else:
        _print(visits, findings, problems, doubt)
    return not problems


def _problems(visits: list[Visit], findings: list[Finding]) -> list[str]:
    """One cause, such as PUT/GET being off, is told once however many signals it spoils."""
    spoilt: dict[str, list[str]] = {}
    for finding in findings:
        if finding.problem:
            spoilt.setdefault(finding.problem, []).append(f"{finding.signal} ({finding.address})")
    said = [f"{visit.device}: {visit.problem}" for visit in visits if visit.problem]
    for problem, names in spoilt.items():
        more = f" and {len(names) - _NAMES_SHOWN} more" if len(names) > _NAMES_SHOWN else ""
        said.append(f"{', '.join(names[:_NAMES_SHOWN])}{more}: {problem}")
    return said


def _print(visits: list[Visit], findings: list[Finding], problems: list[str], doubt: str | None) -> None:
    out = console()
    out.print()
    for visit in visits:
        outcome = "no answer" if visit.seconds is None else f"read in {1000 * visit.seconds:.0f} ms"
        out.print(f"{visit.device} at {visit.place}: {outcome}")
    if findings:
        out.print()
        headers = ["Signal", "Device", "Address", "Raw", "Value", "Unit", "State"]
        out.print(table(headers, map(_row, findings), words=(0, 1, 2, 5, 6)))
    out.print()
    for problem in problems:
        out.print(f"problem: {problem}", soft_wrap=True)
    if doubt:
        out.print(f"doubt: {doubt}", soft_wrap=True)
    count = len(problems)
    verdict = f"{count} problem{'s' * (count > 1)}" if count else "Every signal reads well"
    verdict += ", but they do not fit together" * bool(doubt)
    out.print(f"{verdict}. Nothing was written.", style="bold")


def _row(finding: Finding) -> list[str]:
    state = f"FAILS ({finding.quality})" if finding.quality != "good" else "FAILS"
    numbers = [_number(finding.raw), _number(finding.value)]
    words = [finding.unit, state if finding.problem else finding.meaning or finding.quality]
    return [finding.signal, finding.device, finding.address, *numbers, *words]


def _number(value: float | None) -> str:
    if value is None:
        return "-"
    if isinstance(value, int):
        return str(value)
    return figure(value) if 0.01 <= abs(value) < 1e9 else f"{value:.4g}"
