"""Charts as data for the templates. Places are in % of the axes, so text keeps its size at any width."""

import math
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np

from controller.hydraulics.curves import Array

# The room that a short label takes on a phone, in % of the axes.
_LETTER_WIDTH, _LINE_HEIGHT = 2.9, 7.0


def number(value: float | None, decimals: int = 0) -> str:
    if value is None or not math.isfinite(value):
        return "–"
    value = round(value, decimals) + 0.0
    text = f"{value:,.{decimals}f}" if abs(value) >= 1e4 else f"{value:.{decimals}f}"
    return text.replace(",", "\u202f").replace("-", "−")


def figures(value: float | None, digits: int = 4) -> str:
    if not value or not math.isfinite(value):
        return number(value)
    return number(value, min(max(digits - 1 - math.floor(math.log10(abs(value))), 0), 9))


def unit_name(name: str) -> str:
    return name.replace("m3", "m³")


class Axis(NamedTuple):
    title: str
    low: float
    high: float
    ticks: Sequence[tuple[float, str]]

    def place(self, value: float) -> float:
        return 100 * (value - self.low) / (self.high - self.low)


def axis(title: str, values: Iterable[float] | Array, count: int = 4, from_zero: bool = False) -> Axis:
    """Round ticks that cover the values. `from_zero` gives way if most of the chart would be empty."""
    known = [float(value) for value in values if math.isfinite(value)] or [0.0, 1.0]
    low, high = min(known), max(known)
    low = 0.0 if from_zero and 0 < low < 0.45 * high else low
    rough = max(high - low, 0.02 * abs(high), 1e-9) / count
    power = 10.0 ** math.floor(math.log10(rough))
    step = power * next(size for size in (1, 2, 5, 10) if size * power >= 0.9 * rough)
    first = math.floor(low / step + 1e-9)
    last = max(math.ceil(high / step - 1e-9), first + 1)
    decimals = max(-math.floor(math.log10(step) + 1e-9), 0)
    ticks = [(place * step, number(place * step, decimals)) for place in range(first, last + 1)]
    return Axis(title, first * step, last * step, ticks)


class Label(NamedTuple):
    x: float
    y: float
    text: str


@dataclass
class Chart:
    across: Axis
    up: Axis
    tall: bool = False
    paths: list[tuple[str, str]] = field(default_factory=list)  # CSS class, and SVG path
    labels: list[Label] = field(default_factory=list)

    def _pairs(self, points: Array | Sequence[Sequence[float]]) -> list[str]:
        rows = np.asarray(points, dtype=float).reshape(-1, 2)
        known = rows[np.isfinite(rows).all(axis=1)].tolist()
        return [f"{self.across.place(x):.2f} {100 - self.up.place(y):.2f}" for x, y in known]

    def lines(
        self, lines: Iterable[Array | Sequence[Sequence[float]]], style: str, closed: bool = False
    ) -> None:
        steps = (f"M{'L'.join(pairs)}{'Z' * closed}" for line in lines if (pairs := self._pairs(line)))
        if path := "".join(steps):
            self.paths.append((style, path))

    def boxes(self, boxes: Iterable[tuple[float, float, float, float]], style: str) -> None:
        """Each is left, right, bottom and top."""
        self.lines(([(a, c), (b, c), (b, d), (a, d)] for a, b, c, d in boxes), style, closed=True)

    def dots(self, points: Array, style: str) -> None:
        if pairs := self._pairs(points):
            self.paths.append((style, "".join(f"M{pair}h.01" for pair in dict.fromkeys(pairs))))

    def label(self, x: float, y: float, text: str) -> bool:
        """Centred there. It is left out if it would cover another."""
        half, height = _LETTER_WIDTH * len(text) / 2, _LINE_HEIGHT / (1.9 if self.tall else 1)
        across = min(max(self.across.place(x), half), 100 - half)
        down = min(max(100 - self.up.place(y), height / 2), 100 - height / 2)
        for other in self.labels:
            if (
                abs(other.x - across) < half + _LETTER_WIDTH * len(other.text) / 2
                and abs(other.y - down) < height
            ):
                return False
        self.labels.append(Label(across, down, text))
        return True
