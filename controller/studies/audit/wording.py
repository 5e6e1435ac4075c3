"""An audit as a table and as paragraphs, for the terminal and the report alike."""

import math
from collections.abc import Callable
from typing import Any

Json = dict[str, Any]
Figure = Callable[[float, int], str]  # to so many decimals

_VERDICTS = {
    "worth_doing": "worth doing",
    "unproven": "not proven",
    "too_small": "too small",
    "unknown": "the record cannot tell",
    "not_applicable": "does not apply",
}


def _capital(text: str) -> str:
    return text[:1].upper() + text[1:]


def _ranged(lever: Json, key: str, figure: Figure) -> str:
    """To no more digits than the range bears out."""
    if lever[key] is None:
        return "–"
    low, high = lever[f"{key}_range"]
    places = 1 if key.endswith("percent") else min(1 - math.floor(math.log10(max(high - low, 1))), 0)
    likely, low, high = (figure(round(value, places), max(places, 0)) for value in (lever[key], low, high))
    return f"{likely} ({low} to {high})"


def lever_table(audit: Json, figure: Figure) -> tuple[list[str], list[list[str]]]:
    """The headers and the rows. A measure that no lever has is left out."""
    titles = {
        "energy_percent": "Energy, %",
        "kwh_per_year": "kWh a year",
        "bill_percent": "Bill, %",
        "money_per_year": f"{audit['currency'] or 'Money'} a year",
    }
    keys = [key for key in titles if any(lever[key] is not None for lever in audit["levers"])]
    rows = [
        [_capital(lever["name"]), _VERDICTS[lever["verdict"]], *(_ranged(lever, key, figure) for key in keys)]
        for lever in audit["levers"]
    ]
    return ["Lever", "Verdict", *(titles[key] for key in keys)], rows


def explanations(audit: Json) -> list[tuple[str, list[tuple[str, str]]]]:
    """Headings, each with labelled lines. Pumps of which the same is said share one."""
    said: dict[tuple[tuple[str, str], ...], list[Json]] = {}
    for lever in audit["levers"]:
        lines = [("Why not" if lever["energy_percent"] is None else "Doubt", lever["doubt"] or "")]
        lines += [("Assumes", " ".join(lever["assumes"])), ("Needs", " ".join(lever["needs"]))]
        said.setdefault(tuple(line for line in lines if line[1]), []).append(lever)
    return [
        (_capital(", ".join([first["name"], *(one["pump"] or one["name"] for one in rest)])), list(lines))
        for lines, (first, *rest) in said.items()
    ]
