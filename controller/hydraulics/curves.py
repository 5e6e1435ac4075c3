"""A model's curves at rated speed, tabulated once so that no later step can extrapolate them."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

Array = NDArray[np.float64]
Curve = Callable[[Array], Array]
Span = tuple[float, float]

# Straight lines between this many points stay within about 1e-7 of a data-sheet curve.
TABLE_POINTS = 2049
_BLEND_STRIDE = 2


def polynomial(coefficients: Sequence[float]) -> Curve:
    return lambda x: np.asarray(np.polynomial.polynomial.polyval(x, coefficients), dtype=float)


def through_points(points: Sequence[Span]) -> Curve:
    """Smooth and without overshoot (PCHIP); level beyond the first and last point."""
    # Imported here: scipy doubles the memory and start-up time of a station given by polynomials.
    from scipy.interpolate import PchipInterpolator

    xs, ys = np.array(sorted(points)).T
    spline = PchipInterpolator(xs, ys)
    return lambda x: np.asarray(spline(np.clip(x, xs[0], xs[-1])), dtype=float)


def look_up(table: memoryview, place: float) -> float:
    """A table's value at a fractional index. For one number this is several times quicker than numpy."""
    index = min(int(place), len(table) - 2)
    below = table[index]
    return below + (place - index) * (table[index + 1] - below)


def runs(mask: NDArray[np.bool_]) -> list[tuple[int, int]]:
    """First and last index of each unbroken run of True."""
    padded = np.zeros(len(mask) + 2, dtype=bool)
    padded[1:-1] = mask
    edges = (padded[1:] != padded[:-1]).nonzero()[0].tolist()
    return [(first, after - 1) for first, after in zip(edges[::2], edges[1::2], strict=True)]


def spans_not_negative(xs: Array, slack: Array) -> list[Span]:
    """Where `slack`, taken as straight between its points, is zero or more."""

    def crossing(inside: int, outside: int) -> float:
        if not 0 <= outside < len(xs):
            return float(xs[inside])
        share = slack[inside] / (slack[inside] - slack[outside])
        return float(xs[inside] + share * (xs[outside] - xs[inside]))

    return [(crossing(first, first - 1), crossing(last, last + 1)) for first, last in runs(slack >= 0)]


def distance_outside(flow: Array, band: Span) -> Array:
    return np.maximum(np.maximum(band[0] - flow, flow - band[1]), 0.0)


@dataclass(frozen=True, eq=False)
class RatedCurve:
    """One model at one blade angle. `flow` is evenly spaced, and `head` falls all along it."""

    flow: Array
    head: Array
    efficiency: Array
    npsh: Array | None
    best_flow: float
    best_efficiency: float
    band: Span
    limits: Span = (0.0, np.inf)  # of the flows that plans may use, where the curve is known beyond them

    @property
    def allowed(self) -> Span:
        return max(float(self.flow[0]), self.limits[0]), min(float(self.flow[-1]), self.limits[1])

    def blend(self, other: RatedCurve, share: float) -> RatedCurve:
        """The curve part of the way to the next blade angle.

        Points at the same place in the two flow ranges are mixed, so neither curve is extrapolated.
        """

        def mix(mine: float, theirs: float) -> float:
            return mine + share * (theirs - mine)

        def mix_table(mine: Array, theirs: Array) -> Array:
            return (1 - share) * mine[::_BLEND_STRIDE] + share * theirs[::_BLEND_STRIDE]

        return RatedCurve(
            flow=mix_table(self.flow, other.flow),
            head=mix_table(self.head, other.head),
            efficiency=mix_table(self.efficiency, other.efficiency),
            npsh=None if self.npsh is None or other.npsh is None else mix_table(self.npsh, other.npsh),
            best_flow=mix(self.best_flow, other.best_flow),
            best_efficiency=mix(self.best_efficiency, other.best_efficiency),
            band=(mix(self.band[0], other.band[0]), mix(self.band[1], other.band[1])),
            limits=self.limits
            if self.limits == other.limits
            else (mix(self.allowed[0], other.allowed[0]), mix(self.allowed[1], other.allowed[1])),
        )
