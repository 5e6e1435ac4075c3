"""A simulated run beside its baselines, as `scenario` and `demo` print it."""

from typing import Any

from controller.cli.output import cell, console, table
from controller.units import Units

_NAMES = {
    "conventional": "Local control, same target",
    "constant_pressure": "Local control, constant pressure",
    "true_curve": "Well tuned, on the true system curve",
    "throttling": "Full speed, throttled",
}


def print_outcome(summary: dict[str, Any], units: Units) -> None:
    out, ours = console(), summary["energy_kwh"]

    def row(name: str, run: dict[str, Any]) -> list[str]:
        energy = run["energy_kwh"]
        saving = 100 * (1 - ours / energy) if energy and run is not summary and summary["supplied"] else None
        numbers = [
            cell(energy, 0),
            cell(saving, 2),
            units.volume_figure(run["volume_m3"]),
            str(run["starts"]),
        ]
        return [name, *numbers, cell(run["out_of_band"], 1)]

    names = _NAMES | (
        {"conventional": _NAMES["constant_pressure"]} if "true_curve" in summary["baselines"] else {}
    )
    rows = [row("Pumpwright", summary), *(row(names[n], run) for n, run in summary["baselines"].items())]
    out.print(f"\n{summary['station']}: {summary['hours']:.1f} simulated hours, {summary['cycles']} cycles\n")
    out.print(table(["Control", "kWh", "Saved %", units.volume_label, "Starts", "Out of band %"], rows))
    out.print("\nAll simulated. Each baseline is a twin plant, its energy scaled to the same water.")
    if (levers := summary["levers"]) and summary["baseline_kwh"]:
        head, dispatch = (
            f"{kwh:.0f} kWh ({100 * kwh / summary['baseline_kwh']:.1f} %)" for kwh in levers.values()
        )
        out.print(f"Against constant pressure, the lower head saves {head}.")
        out.print(f"The choice of pumps and speeds, less the cost of learning the head, saves {dispatch}.")
    out.print(f"The PLC followed the daemon for {summary['in_control']:.1f} % of the time.")
    if summary["levels"]:
        out.print("The storage's level ranged from {:.2f} to {:.2f}.".format(*summary["levels"]))
    if summary["unserved_m3"] > 0.005 * summary["volume_m3"]:
        out.print(f"Consumers went short of {units.say_volume(summary['unserved_m3'])}.")
    if not summary["supplied"]:
        lacking = units.say_volume(summary["undelivered_m3"])
        out.print(
            f"No saving is stated, since {lacking} were not delivered. Check the target and the demand."
        )
    if summary["spilt_m3"]:
        out.print(f"The storage overflowed by {units.say_volume(summary['spilt_m3'])}.")
    for breach in summary["rules_broken"]:
        out.print(f"Staging rule broken: {breach}")


def clock_face(seconds: float) -> str:
    whole = int(seconds)
    return f"day {whole // 86400 + 1} {whole // 3600 % 24:02}:{whole // 60 % 60:02}:{whole % 60:02}"
