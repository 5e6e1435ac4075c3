"""A pump given by surfaces, with a cubic added to each that a fit may set."""

from copy import copy
from typing import Self

import numpy as np

from controller.calibration.curve_model import WIDE
from controller.calibration.record import Running
from controller.calibration.terms import Choice
from controller.hydraulics.curves import Array
from controller.hydraulics.surface_unit import TERMS, Surface, SurfaceUnit
from controller.units import SPECIFIC_WEIGHT

_DEGREES = np.array([sum(powers) for powers in TERMS])
_SPEED, _EFFICIENCY = slice(len(TERMS)), slice(len(TERMS), None)
_GRID = 25
_REACH = 0.25  # how far from any row, as a share of the ranges, the old surface holds in full
# What blending may cost where there are rows, in speed ratio and in efficiency.
_SPEED_GIVE, _EFFICIENCY_GIVE = 0.0003, 0.002


def monomials(flows: Array, heads: Array) -> Array:
    return np.column_stack([flows**q * heads**h for q, h in TERMS])


class SurfaceModel:
    def __init__(self, unit: SurfaceUnit, branch_loss: float) -> None:
        self.unit, self._branch_loss = unit, branch_loss
        self.prior = np.concatenate(
            [np.array(sizes)[_DEGREES] for sizes in ([0.1, 0.02, 0.01, 0.005], [0.15, 0.05, 0.03, 0.02])]
        )
        self.terms = np.zeros(len(self.prior))
        self._seen = np.zeros((2, 1))  # flows and heads, from -1 to 1 across the ranges

    def with_terms(self, terms: Array) -> Self:
        moved = copy(self)
        moved.terms = terms
        return moved

    def _scaled(self, flows: Array, heads: Array) -> tuple[Array, Array]:
        (low, high), (least, most) = self.unit.model.flow_range, self.unit.model.head_range
        return (2 * flows - low - high) / (high - low), (2 * heads - least - most) / (most - least)

    def speeds(self, flows: Array, heads: Array) -> Array:
        added = Surface(self.terms[_SPEED].tolist())
        return self.unit.model.speed(flows, heads) + added(*self._scaled(flows, heads))

    def efficiencies(self, flows: Array, heads: Array) -> Array:
        added = Surface(self.terms[_EFFICIENCY].tolist())
        return self.unit.model.efficiency(flows, heads) + added(*self._scaled(flows, heads))

    def _solve(self, running: Running, held: bool) -> tuple[Array, Array]:
        """Flow and pump head, by the secant rule."""
        low, high = self.unit.model.flow_range
        reach = 0.0 if held else 0.25 * (high - low)

        def miss(flows: Array) -> Array:
            return self.speeds(flows, running.heads + self._branch_loss * flows**2) - running.speeds

        before, flows = np.full(len(running.speeds), low), np.full(len(running.speeds), high)
        missed = miss(before)
        for _ in range(8):
            misses, moved = miss(flows), flows - before
            slope = np.divide(
                misses - missed, moved, out=np.ones_like(moved), where=np.abs(moved) > 1e-11 * high
            )
            before, missed = flows, misses
            flows = np.clip(
                flows - misses / np.maximum(slope, 1e-3 / high), max(low - reach, low / 2), high + reach
            )
        return flows, running.heads + self._branch_loss * flows**2

    def operate(self, running: Running, held: bool = False) -> tuple[Array, Array]:
        """Flow and electrical power. `held` keeps to the ranges, as `predict` does."""
        flows, heads = self._solve(running, held)
        heads = np.clip(heads, *self.unit.model.head_range) if held else heads
        return flows, SPECIFIC_WEIGHT * flows * heads / np.maximum(self.efficiencies(flows, heads), 0.02)

    def around(self, running: Running) -> Self:
        """Told where the pump worked."""
        seen = np.array(self._scaled(*self._solve(running, held=False)))
        low, high = np.quantile(seen, [0.01, 0.99], axis=1, keepdims=True)
        usual = seen[:, ((seen >= low) & (seen <= high)).all(axis=0)]
        told = copy(self)
        told._seen = usual[:, :: len(usual[0]) // 500 + 1]
        return told

    @property
    def coverage(self) -> float:
        return min(float(np.ptp(self._seen, axis=1).max()) / 2, 1.0)

    def _choices(self, first: int, most: int) -> list[Choice]:
        upto = [np.flatnonzero(degree >= _DEGREES) + first for degree in range(most + 1)]
        return [Choice(terms.tolist(), len(terms) // 2 + degree, degree) for degree, terms in enumerate(upto)]

    def flow_choices(self) -> list[Choice]:
        """A narrow record moves the speed surface as a whole."""
        return self._choices(0, 3 if self.coverage >= WIDE else 0)

    def power_choices(self) -> list[Choice]:
        return self._choices(len(TERMS), 3 if self.coverage >= WIDE else 1)

    def blended(self) -> Self:
        """Cubics that keep to the fit where there are rows, and as near as they can to the old elsewhere."""
        grid = np.array(np.meshgrid(*[np.linspace(-1, 1, _GRID)] * 2)).reshape(2, -1)
        distances = np.linalg.norm(grid[:, :, None] - self._seen[:, None, :], axis=0).min(axis=1) / 2
        outside = monomials(*grid) * np.clip(distances / _REACH - 0.2, 0, 1)[:, None] ** 2
        inside = monomials(*self._seen)

        def blend(terms: Array, give: float) -> Array:
            fitted, best = inside @ terms, terms
            for pull in np.logspace(-7, 0, 29):
                normal = inside.T @ inside / len(inside) + pull * outside.T @ outside / len(outside)
                trial = np.linalg.lstsq(normal, inside.T @ fitted / len(inside))[0]
                if np.abs(inside @ trial - fitted).max() > give:
                    break
                # A cubic pulled down in one place may swing out in another.
                swing, swung = (np.abs(outside @ one).max() for one in (trial, best))
                best = trial if swing <= max(swung, np.abs(fitted).max()) else best
            return best

        speed = self.terms[_SPEED]
        shift = np.mean(inside @ speed) * (_DEGREES == 0)
        speed = shift + blend(speed - shift, _SPEED_GIVE)
        return self.with_terms(np.concatenate([speed, blend(self.terms[_EFFICIENCY], _EFFICIENCY_GIVE)]))
