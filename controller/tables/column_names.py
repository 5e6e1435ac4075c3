"""Which signal each column of an unknown export holds, as far as its name tells."""

import re
from collections.abc import Sequence
from pathlib import Path

from controller.tables.reader import MissingColumnError, table_in
from controller.tables.sheets import plain
from controller.tables.sources import Sources

_OWN = re.compile(r"([\w.-]+)\.(speed|running|flow|power)( ?[(\[].*)?")
_PUMP = re.compile(r"\b(?:p|pump|pumpe|vfd|vsd|drive)[ -]?(\d+(?:\.\d+)?)|\bpump\b.* (\d+(?:\.\d+)?)\b")
_NOT_A_READING = r"set ?point|\bsp\b|target|command|\bref|total|counter|hours|kwh|quality|alarm|factor|inflow"
# The first that fits is taken.
_PARTS = {
    "speed": r"speed|freq|\bhz\b",
    "power": r"power|\bkw\b",
    "flow": r"flow",
    "running": r"\b(run|running|status|state|on)\b",
}
_STATION = {
    "suction_level": r"(suction|inlet|intake|well|sump).*(level|press|head)",
    "flow": r"flow|m3/[hs]|\bl/s|\bgpm\b",
    "discharge_head": r"press|\bhead\b|\b(bar|psi|[km]pa)\b",
    "power": r"power|\bkw\b",
}


def headers_of(path: Path) -> list[str]:
    """Of all its files."""
    found: list[str] = []
    for source in Sources(path):
        try:
            table_in(source, {}, lambda *_: {}, lambda _: False)
        except MissingColumnError as error:
            found += () if error.headless else error.headers
    return list(dict.fromkeys(found))


def _signal(header: str) -> str | None:
    if own := _OWN.fullmatch(header):
        return f"{own[1]}.{own[2]}"
    words = plain(re.sub(r"(?<=[a-z])(?=[A-Z][a-z]{2})|(?<=\d)(?=[A-Z])", " ", header[:200]))
    if re.search(_NOT_A_READING, words) and not re.search(r"total (flow|power)", words):
        return None
    pump = _PUMP.search(words)
    kind = next((k for k, signs in (_PARTS if pump else _STATION).items() if re.search(signs, words)), None)
    return kind and (f"P{pump[1] or pump[2]}.{kind}" if pump else kind)


def likely_signals(headers: Sequence[str]) -> dict[str, list[str]]:
    """By signal, the columns that may hold it."""
    found: dict[str, list[str]] = {}
    for header in headers:
        if signal := _signal(header):
            found.setdefault(signal, []).append(header)
    return {signal: [h for h in own if h == signal] or own for signal, own in found.items()}
