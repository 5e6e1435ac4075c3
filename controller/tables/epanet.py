"""The pumps of an EPANET input file. It is read here, since the toolkit is not built for every machine."""

import math
import re
from collections import defaultdict, deque
from collections.abc import Sequence
from pathlib import Path
from typing import NamedTuple

from controller import units
from controller.errors import InputError
from controller.station.starter.network import NetworkPump, Points
from controller.station.validation import likely
from controller.tables.sources import some
from controller.text import read_bytes, unicode_text

_MOST_BYTES, _MOST_POINTS = 64 * 2**20, 500
_FOOT, _DAY = units.HEAD["ft"], 86400
# By EPANET's name: the size in m³/s, and the nearest unit that a station file can have.
_FLOWS = {
    "CFS": (_FOOT**3, "gpm"),
    "GPM": (units.FLOW["gpm"], "gpm"),
    "MGD": (units.FLOW["mgd"], "mgd"),
    "IMGD": (4546.09 / _DAY, "mgd"),
    "AFD": (43560 * _FOOT**3 / _DAY, "mgd"),
    "LPS": (1e-3, "l/s"),
    "LPM": (1e-3 / 60, "l/s"),
    "MLD": (1e3 / _DAY, "l/s"),
    "CMH": (1 / 3600, "m3/h"),
    "CMD": (1 / _DAY, "m3/h"),
    "CMS": (1.0, "m3/s"),
}
_USUAL_EFFICIENCY = 75.0
_SECTIONS = (
    "PUMPS",
    "CURVES",
    "ENERGY",
    "OPTIONS",
    "PIPES",
    "VALVES",
    "RESERVOIRS",
    "TANKS",
    "PATTERNS",
    "STATUS",
)
_TOKEN = re.compile(r'"([^"]*)"|(\S+)')


class _Line(NamedTuple):
    place: str
    words: list[str]

    def word(self, at: int) -> str:
        return self.words[at] if at < len(self.words) else ""

    def says(self, at: int, start: str) -> bool:
        """EPANET knows a keyword by its first letters."""
        return self.word(at).upper().startswith(start)

    def number(self, at: int) -> float:
        try:
            if abs(value := float(self.word(at))) < 1e12:
                return value
        except ValueError:
            pass
        raise InputError(
            f"{self.place}: {self.word(at)[:40]!r} stands where a number is needed. Fix the line."
        )


class Network:
    def __init__(self, path: Path) -> None:
        data = read_bytes(path, _MOST_BYTES)
        text, section = unicode_text(data) or data.decode("cp1252", "replace"), ""
        self._path, self._lines = path, defaultdict[str, list[_Line]](list)
        for number, line in enumerate(re.split(r"\r\n|\r|\n", text), 1):
            content = line.partition(";")[0].strip()
            if content.startswith("["):
                section = content.upper().strip("[] \t")
                if section == "END":
                    break
            elif content and section in _SECTIONS:
                self._lines[section].append(
                    _Line(f"{path}:{number}", [a or b for a, b in _TOKEN.findall(content)])
                )
        self._pumps = {line.word(0): line for line in self._lines["PUMPS"]}
        if not self._pumps:
            raise InputError(f"{path}: has no [PUMPS]. Name an EPANET .inp file that has some.")
        name, self.notes = "GPM", list[str]()
        for option in self._lines["OPTIONS"]:
            if option.says(0, "UNIT"):
                name = option.word(1).upper().replace("SI", "LPS")
                if name not in _FLOWS:
                    raise InputError(f"{option.place}: no unit {option.word(1)!r}. {likely(name, _FLOWS)}")
            elif option.says(0, "SPEC") and option.number(2) != 1:
                self.notes.append(f"{option.place}: the specific gravity is left out. Power is for water.")
        self._flow, flow_name = _FLOWS[name]
        american = flow_name in ("gpm", "mgd")
        self.units = units.Units(flow_name, *(("ft", "hp") if american else ("m", "kW")))
        self._neighbours = defaultdict[str, list[str]](list)
        for link in (*self._lines["PIPES"], *self._lines["VALVES"]):
            self._neighbours[link.word(1)].append(link.word(2))
            self._neighbours[link.word(2)].append(link.word(1))

    def pumps(self, names: Sequence[str]) -> list[NetworkPump]:
        """With no names, all of them, if they stand side by side."""
        if not names and len({tuple(line.words[1:3]) for line in self._pumps.values()}) > 1:
            each = [f"{name} ({line.word(1)} to {line.word(2)})" for name, line in self._pumps.items()]
            raise InputError(
                f"{self._path}: name the station's pumps with --pumps ID,ID. It has {some(each, 40)}."
            )
        for name in names:
            if name not in self._pumps:
                raise InputError(f"{self._path}: no pump {name!r}. {likely(name, self._pumps)}")
        chosen = [self._pump(self._pumps[name]) for name in dict.fromkeys(names or self._pumps)]
        if len({(pump.suction, pump.discharge) for pump in chosen}) > 1:
            self.notes.append(
                "these pumps lie between different tanks, but a station's are taken to be in parallel."
            )
        return chosen

    def _pump(self, line: _Line) -> NetworkPump:
        name = line.word(0)
        given = {line.word(at).upper()[:4]: at + 1 for at in range(3, len(line.words), 2)}
        if "HEAD" not in given:
            fix = "Give it a HEAD curve, or run init with --flow and --head."
            raise InputError(
                f"{line.place}: pump {name} has no head curve, and a constant power tells none. {fix}"
            )
        curve = line.word(given["HEAD"])
        speeds = [line.number(given["SPEE"])] if "SPEE" in given else [1.0]
        speeds += [
            one.number(1) for one in self._own("STATUS", name) if one.word(1)[:1] in set("0123456789.")
        ]
        for pattern in self._own("PATTERNS", line.word(given["PATT"])) if "PATT" in given else ():
            speeds += map(pattern.number, range(1, len(pattern.words)))
        efficiency: Points = ((0.0, _USUAL_EFFICIENCY),)
        for one in sorted(self._lines["ENERGY"], key=lambda one: one.says(0, "PUMP")):
            if one.says(0, "GLOB") and one.says(1, "EFFI"):
                efficiency = ((0.0, one.number(2)),)
            elif one.says(0, "PUMP") and one.word(1) == name and one.says(2, "EFFI"):
                efficiency = tuple(sorted(self._curve(one, one.word(3), 1.0)))
        head = self._curve(line, curve, self.units.head)
        running = tuple(sorted({speed for speed in speeds if speed > 0})) or (1.0,)
        return NetworkPump(name, curve, head, efficiency, running, *map(self._nearest_level, line.words[1:3]))

    def _own(self, section: str, name: str) -> list[_Line]:
        return [line for line in self._lines[section] if line.word(0) == name]

    def _curve(self, user: _Line, name: str, size: float) -> Points:
        lines = self._own("CURVES", name)
        if not 1 <= len(lines) <= _MOST_POINTS:
            raise InputError(
                f"{user.place}: curve {name!r} has {len(lines)} points. Give it 1 to {_MOST_POINTS}."
            )
        return tuple((line.number(1) * self._flow, line.number(2) * size) for line in lines)

    def _nearest_level(self, start: str) -> float | None:
        """Of the reservoir or tank that is the fewest pipes away."""
        levels = {line.word(0): (line, (1,)) for line in self._lines["RESERVOIRS"]}
        tanks = {line.word(0): (line, (1, 2)[: len(line.words) - 1]) for line in self._lines["TANKS"]}
        waiting, seen = deque([start]), {start}
        while waiting:
            if found := levels.get(node := waiting.popleft()) or tanks.get(node):
                line, heights = found
                # A reservoir's pattern multiplies its head, and some models give the whole head that way.
                pattern = self._own("PATTERNS", line.word(2)) if node in levels else []
                return (
                    math.fsum(map(line.number, heights))
                    * (pattern[0].number(1) if pattern else 1)
                    * self.units.head
                )
            waiting += (fresh := [other for other in self._neighbours[node] if other not in seen])
            seen.update(fresh)
        return None
