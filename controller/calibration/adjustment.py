"""Least squares for pumps and their meters, with noise in the head and speeds as well as in the meters.

A pump curve is flat, so 1 % of noise on the head is several on the flow, and a plain regression would bend
the curve. Here each row's head and speeds are corrected along with the terms (a Gauss–Helmert adjustment).
Everything is in logarithms, and so in shares of the value.
"""

from collections.abc import Sequence
from itertools import accumulate, pairwise, product

import numpy as np

from controller.calibration.meters import QUANTITIES, Meter, Model
from controller.calibration.record import Mask, Running
from controller.calibration.robust import rows_per_fact, scatter
from controller.hydraulics.curves import Array

_NUDGE = 1e-4
_LEAST_NOISE = 2e-4
_NEVER_WILD = 1.5e-3  # Means of many readings are smoother than any curve is true.
_MOST_ROUNDS = 25


class Adjustment:
    """Arrays are by row, then meter, then term or input. The inputs are the head and each pump's speed."""

    def __init__(
        self, models: Sequence[Model], running: Sequence[Running], meters: Sequence[Meter], gauged: bool
    ) -> None:
        """A meter's pump is a place in `models`."""
        self.models, self._running, self._meters, self._gauged = list(models), running, meters, gauged
        edges = [0, *accumulate(len(model.prior) for model in models)]
        self.places = [range(first, after) for first, after in pairwise(edges)]
        self._prior = np.concatenate([model.prior for model in models])
        self._kinds = [[m for m, meter in enumerate(meters) if meter.quantity == kind] for kind in QUANTITIES]
        self._on = [one.speeds > 0 for one in running]
        pumping = [sum(on for pump, on in enumerate(self._on) if meter.reads(pump)) for meter in meters]
        readings = np.column_stack([meter.values for meter in meters])
        self._read = (readings > 0) & (np.column_stack(pumping) > 0)
        self._logs = np.log(np.where(self._read, readings, 1.0))
        self._corrections = np.zeros((len(readings), 1 + len(models)))
        self._weights = np.ones(len(readings))
        self.barred = np.zeros(len(readings), dtype=bool)
        self.covariance = np.diag(self._prior**2)
        self.rows_per_fact = 1.0
        self._input_variances = np.zeros(1 + len(models))

    @property
    def terms(self) -> Array:
        return np.concatenate([model.terms for model in self.models])

    @terms.setter
    def terms(self, terms: Array) -> None:
        self.models = [
            model.with_terms(terms[own]) for model, own in zip(self.models, self.places, strict=True)
        ]

    @property
    def outliers(self) -> Mask:
        return np.asarray(self._weights == 0)

    def corrected_running(self, pump: int) -> Running:
        speeds, blades, heads = self._running[pump]
        factors = np.exp(self._corrections)
        return Running(speeds * factors[:, 1 + pump], blades, heads * factors[:, 0])

    def moved_beyond_noise(self, pump: int) -> bool:
        """Whether it went along its curve far enough to show the slope."""
        speeds, _, heads = self._running[pump].at(self._on[pump])
        similar = np.log(heads / speeds**2)
        noise = self._input_variances[0] + 4 * self._input_variances[1 + pump]
        return bool(np.ptp(np.quantile(similar, [0.1, 0.9])) > 5 * np.sqrt(noise))

    def _linearised(self, free: Mask) -> tuple[Array, Array, Array]:
        """The misses at the inputs as read, and the slopes by free term and by input."""
        totals = np.zeros(self._read.shape)
        by_term = np.zeros((*totals.shape, int(free.sum())))
        by_input = np.zeros((*totals.shape, self._corrections.shape[1]))
        columns = np.cumsum(free) - 1
        for pump, (model, own) in enumerate(zip(self.models, self.places, strict=True)):
            on = np.flatnonzero(self._on[pump])
            running = self.corrected_running(pump).at(on)
            meters = [place for place, meter in enumerate(self._meters) if meter.reads(pump)]
            kinds = [QUANTITIES.index(self._meters[place].quantity) for place in meters]
            here, base = (on[:, None], meters), np.array(model.operate(running))
            totals[here] += base[kinds].T
            for slopes, column, moved, at in [
                (by_input, 0, model, running._replace(heads=running.heads * (1 + _NUDGE))),
                (by_input, 1 + pump, model, running._replace(speeds=running.speeds * (1 + _NUDGE))),
                *(
                    (by_term, columns[place], model.with_terms(model.terms + nudge), running)
                    for place, nudge in zip(own, _NUDGE * np.eye(len(own)), strict=True)
                    if free[place]
                ),
            ]:
                slopes[(*here, column)] += (np.array(moved.operate(at)) - base)[kinds].T / _NUDGE
        totals = np.maximum(totals, 1e-12)
        by_term *= (self._read / totals)[:, :, None]
        by_input *= (self._read / totals)[:, :, None]
        misses = (
            self._read * (self._logs - np.log(totals)) + (by_input @ self._corrections[:, :, None])[:, :, 0]
        )
        return misses, by_term, by_input

    def _roughness(self, values: Array) -> float:
        """The most variance that an input's noise can have; near the truth if it moves smoothly."""
        return scatter(np.diff(np.log(values[(values > 0) & ~self.outliers]), 2)) ** 2 / 6

    def _speed_noise(self, misses: Array, by_input: Array, read: Mask) -> Array:
        """A speed's noise moves flow and power together, which tells its size."""
        drives = np.array([model.unit.speeds.on_drive for model in self.models])
        guesses = []
        for flow, power in product(*self._kinds):
            both = read[:, flow] & read[:, power]
            shared = (by_input[both, flow, 1:] * by_input[both, power, 1:]) @ drives
            if both.sum() > 10 and np.median(shared) > 0:
                one, other = np.diff(misses[both][:, [flow, power]], axis=0).T
                ratio = scatter(one) / max(scatter(other), 1e-12) or 1.0
                together = scatter(one + ratio * other) ** 2 - scatter(one - ratio * other) ** 2
                guesses.append(together / 8 / ratio / float(np.median(shared)))
        rough = np.array([self._roughness(one.speeds) for one in self._running])
        return np.asarray(drives * np.minimum(rough, max(float(np.median(guesses or [0.0])), 0.0)))

    def _noise(self, misses: Array, by_input: Array) -> tuple[Array, Array]:
        """Variances of the meters and of the inputs, which get only what changes from one row to the next."""
        read, flows = self._read & ~self.outliers[:, None], self._kinds[0]
        squares = np.zeros(by_input.shape[1:])
        for meter in np.flatnonzero(read.any(axis=0)):
            squares[meter] = np.median(by_input[read[:, meter], meter] ** 2, axis=0)
        inputs = np.append(0.0, self._speed_noise(misses, by_input, read))
        if flows and self._gauged:
            quick = np.array([scatter(np.diff(misses[read[:, m], m])) ** 2 / 2 for m in flows])
            quick = np.maximum(quick - squares[flows] @ inputs, 0.0)
            most = float(np.median(quick / (squares[flows, 0] + 1e-12)))
            rough = self._roughness(self._running[0].heads)
            # A head that truly jumps from row to row is taken to be as noisy as the flow.
            inputs[0] = min(rough, most) if rough < 1.5 * most else np.median(quick / (1 + squares[flows, 0]))
        whole = np.array([scatter(misses[rows, m]) ** 2 for m, rows in enumerate(read.T)])
        return np.maximum(whole - squares @ inputs, np.maximum(0.05 * whole, _LEAST_NOISE**2)), inputs

    def _weigh(self, misses: Array, by_input: Array) -> tuple[Array, Array]:
        """Each row's weight matrix, and the inputs' variances."""
        meters, inputs = self._noise(misses, by_input)
        # Towards shut-off the curve is so flat that any miss would pass for noise on the head.
        steep = np.abs(by_input[:, :, 0]) + 1e-12
        usual = [
            np.quantile(steep[rows, m], 0.9) if rows.any() else 1.0 for m, rows in enumerate(self._read.T)
        ]
        excuse = np.minimum(np.array(usual) / steep, 1.0)
        inverse, strict = (
            np.linalg.inv(np.diag(own) + (slopes * inputs) @ slopes.transpose(0, 2, 1))
            for own, slopes in (
                (meters, by_input),
                (np.maximum(meters, _NEVER_WILD**2), by_input * excuse[:, :, None]),
            )
        )
        squares, count = np.einsum("rm,rmn,rn->r", misses, strict, misses), self._read.sum(axis=1)
        strangeness = squares / (count + 4 * np.sqrt(2 * count) + 2)
        self._weights = np.maximum(1 - (strangeness / 2) ** 2, 0.0) ** 2 * ~self.barred
        self.rows_per_fact = max(rows_per_fact(misses[rows, m]) for m, rows in enumerate(self._read.T))
        return inverse, inputs

    def _normal(self, inverse: Array, slopes: Array, misses: Array) -> tuple[Array, Array]:
        weighted = (inverse * (self._weights / self.rows_per_fact)[:, None, None]) @ slopes
        shape = (misses.size, slopes.shape[-1])
        flat = weighted.reshape(shape)
        return flat.T @ slopes.reshape(shape), flat.T @ misses.ravel()

    def fit(self, free: Mask) -> None:
        prior = self._prior[free]
        for round_ in range(_MOST_ROUNDS):
            misses, by_term, by_input = self._linearised(free)
            inverse, inputs = self._weigh(misses, by_input)
            normal, pull = self._normal(inverse, by_term, misses)
            normal += np.diag(prior**-2)
            terms, covariance = self.terms, np.linalg.inv(normal)
            step = covariance @ (pull - terms[free] / prior**2)
            step /= max(float(np.abs(step / prior).max(initial=0.0)), 1.0)
            terms[free] += step
            self.terms = terms
            left = inverse @ (misses - by_term @ step)[:, :, None]
            self._input_variances, limit = inputs, 3 * np.sqrt(inputs)
            self._corrections = np.clip(inputs * (by_input * left).sum(axis=1), -limit, limit)
            if round_ and step @ normal @ step <= 0.02 * len(step):
                break
        self.covariance = np.zeros((len(free), len(free)))
        self.covariance[np.ix_(free, free)] = covariance

    def head_evidence(self, free: Mask, change: Array) -> tuple[float, float]:
        """For adding a multiple of `change` to the heads: the multiple times its weight, and that weight."""
        misses, by_term, by_input = self._linearised(free)
        by_change = by_input[:, :, :1] * (change / self._running[0].heads)[:, None, None]
        inverse, _ = self._weigh(misses, by_input)
        normal, pull = self._normal(inverse, np.concatenate([by_change, by_term], axis=2), misses)
        normal += np.diag([1e-12, *self._prior[free] ** -2])
        pull[1:] -= self.terms[free] / self._prior[free] ** 2
        covariance = np.linalg.inv(normal)
        return float(covariance[0] @ pull / covariance[0, 0]), float(1 / covariance[0, 0])

    def uncertainty(self, pump: int) -> tuple[float, float]:
        """The standard errors of its flow and its power at the median of its rows, as shares."""
        model, own, on = self.models[pump], self.places[pump], np.flatnonzero(self._on[pump])
        running = self._running[pump].at(on[:: len(on) // 50 + 1])
        nudged = [
            model.with_terms(model.terms + nudge).operate(running) for nudge in _NUDGE * np.eye(len(own))
        ]
        slopes = np.log(np.array(nudged) / np.array(model.operate(running))) / _NUDGE
        variances = np.einsum("tqr,tu,uqr->qr", slopes, self.covariance[np.ix_(own, own)], slopes)
        flow, power = np.sqrt(np.abs(np.median(variances, axis=1)))
        return float(flow), float(power)
