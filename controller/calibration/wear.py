"""What each pump has lost against a reference: for good, and within a run."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from controller.calibration.change import at_flows
from controller.calibration.fit import Fit, recorded_heads
from controller.calibration.meters import Model, expected, meters_of, operation
from controller.calibration.record import Record, spread_over
from controller.calibration.robust import regression, scatter
from controller.calibration.steady import Fate
from controller.hydraulics.curves import Array
from controller.hydraulics.waterworks import System
from controller.units import SPECIFIC_WEIGHT

YEAR = 365.25 * 86400
_BUILD_UP_TIMES = 3600 * np.array([0.5, 1, 2, 4, 8])
_LEAST_RUNS = 3
_LEAST_LOSS = 0.005
_TREND_NEEDS = 21 * 86400.0


class RunLoss(NamedTuple):
    """Efficiency falls by share·(1 − e^(−age/time)) of itself, and is back after a stop."""

    share: float
    time: float
    mean: float  # over the running in the record

    def after(self, seconds: float) -> float:
        return self.share * (1 - float(np.exp(-seconds / self.time)))


class Wear(NamedTuple):
    flow_loss: float | None  # as a share, at the same speed and head; None with no flow meter
    efficiency: float | None  # wire to water, at the duties that it ran; None with no power meter
    lasting_loss: (
        float | None
    )  # the share of its energy that the reference would save; None with no power meter
    run_loss: RunLoss | None
    trend: float | None  # the share of its efficiency lost in a year, where the record is long enough to tell
    yearly_energy: float | None  # J, if the year is like the record; None with no power meter
    shortfall: float  # of its curves against the reference's, as a share of the energy, whatever they rest on

    def against_guess(self, head: bool, efficiency: bool) -> "Wear":
        """Without what would be measured from the reference's curves that are guessed."""
        wear = self._replace(lasting_loss=None) if head or efficiency else self
        if head:
            wear = wear._replace(
                flow_loss=None, efficiency=None if self.flow_loss is None else self.efficiency
            )
        return wear


def run_ages(record: Record, pump: int) -> Array:
    """Seconds since its start; NaN if that was not seen."""
    speeds = record.pumps[pump].speeds
    breaks = (speeds == 0) | record.after_gap()
    last = np.maximum.accumulate(np.where(breaks, np.arange(len(speeds)), 0))
    return np.where(speeds[last] == 0, record.times - record.times[last], np.nan)


def _sample(rows: NDArray[np.intp], starts: Array) -> NDArray[np.intp]:
    """From few enough runs that each keeps a number of rows."""
    _, runs = np.unique(np.round(starts[rows]), return_inverse=True)
    return spread_over(rows[runs % (runs.max() // 300 + 1) == 0], 4000)


def _run_loss(times: Array, ages: Array, gains: Array) -> RunLoss | None:
    """`gains` are logarithms of measured over fitted efficiency. Each run is compared with itself alone."""
    known = np.isfinite(ages)
    _, runs, counts = np.unique(np.round(times - ages)[known], return_inverse=True, return_counts=True)
    if (counts >= 3).sum() < _LEAST_RUNS:
        return None

    def within(values: Array) -> Array:
        return np.asarray(values - (np.bincount(runs, values) / counts)[runs])

    changes = within(gains[known])
    shapes = np.array([within(np.exp(-ages[known] / time)) for time in _BUILD_UP_TIMES])
    sizes = (shapes**2).sum(axis=1) + 1e-12
    best = int(np.argmax((shapes @ changes) ** 2 / sizes))
    share, time = float(shapes[best] @ changes / sizes[best]), float(_BUILD_UP_TIMES[best])
    # Runs differ far more than rows do, so the error is judged by the runs.
    error = np.linalg.norm(np.bincount(runs, shapes[best] * (changes - share * shapes[best]))) / sizes[best]
    left = np.exp(-ages[known] / time)
    if share < 3 * error or share * np.ptp(left) < _LEAST_LOSS:
        return None
    # Counted from the first steady row, since nothing is known of the time before it.
    return RunLoss(
        float(-np.expm1(-share * left.max())), time, float(-np.expm1(-share * np.mean(left.max() - left)))
    )


def _in_time(times: Array, ages: Array, gains: Array) -> tuple[RunLoss | None, float | None]:
    known = np.isfinite(gains)
    if known.sum() < 30:
        return None, None
    times, ages, gains = times[known], ages[known], gains[known] - np.median(gains[known])
    gains = np.clip(gains, -4 * scatter(gains), 4 * scatter(gains))
    loss = _run_loss(times, ages, gains)
    if loss:
        gains += np.where(np.isnan(ages), loss.mean, -loss.share * np.expm1(-ages / loss.time))
    (_, trend), (_, error), _ = regression(
        np.column_stack([np.ones(len(times)), (times.mean() - times) / YEAR]), gains
    )
    return loss, float(trend) if np.ptp(times) >= _TREND_NEEDS and abs(trend) > 3 * error else None


def wear_of(
    references: Sequence[Model], fit: Fit, record: Record, system: System | None
) -> list[Wear | None]:
    """None for a pump that was not fitted, or whose rows were all outliers."""
    heads, seconds = recorded_heads(fit.models, record, system), record.seconds()
    found: list[Wear | None] = []
    for pump, (reference, own) in enumerate(zip(references, fit.pumps, strict=True)):
        if not (own.rows and (own.fates == Fate.USED).any()):
            found.append(None)
            continue
        ages = run_ages(record, pump)
        rows = _sample(np.flatnonzero(own.fates == Fate.USED), record.times - ages)
        some, running = record.at(rows), record.running(pump, heads).at(rows)
        flows, powers = own.model.operate(running)
        # A sound pump on a drive would be turned down to the worn one's flow.
        same_duty = at_flows(reference, running, flows) if reference.unit.speeds.on_drive else running
        new_flows, new_powers = reference.operate(same_duty)
        loss = 1 - float((new_powers * flows / new_flows).sum() / powers.sum())

        operated, gains = operation(fit.models, some, heads[rows]), {}
        for meter in meters_of(some):  # the pump's own come last, and so are the ones kept
            if meter.reads(pump):
                ratio = np.where(meter.values > 0, meter.values, np.nan) / np.maximum(
                    expected(meter, operated), 1e-9
                )
                gains[meter.quantity] = np.log(ratio) * (1 if meter.quantity == "flow" else -1)
        powered = "power" in own.measured  # flow alone does not tell efficiency
        run_loss, trend = (
            _in_time(some.times, ages[rows], sum(gains.values(), 0 * flows)) if powered else (None, None)
        )
        duty = seconds[record.pumps[pump].speeds > 0].sum() / seconds.sum()
        lasting = 1 - (1 - loss) / (1 - run_loss.mean) if run_loss else loss
        found.append(
            Wear(
                1 - float(flows.sum() / max(reference.operate(running)[0].sum(), 1e-12))
                if "flow" in own.measured
                else None,
                SPECIFIC_WEIGHT * float((flows * running.heads).sum() / powers.sum()) if powered else None,
                lasting if powered else None,
                run_loss,
                trend,
                float(powers.mean() * duty * YEAR) if powered else None,
                loss,
            )
        )
    return found
