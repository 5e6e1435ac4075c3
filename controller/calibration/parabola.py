"""The plain head curve H = a·k² − b·Q² of each pump on a flow meter, which owes nothing to the file."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from controller.calibration.meters import Meter
from controller.calibration.record import Running
from controller.calibration.robust import rows_per_fact, scatter
from controller.hydraulics.curves import Array, Span

# The rise from the usual head to shut-off, as a share of that head: what is expected, and what can be.
_USUAL_RISE, _RISES = 1 / 3, (0.02, 4.0)
_RISE_PRIOR, _FLOW_PRIOR = 0.8, 1.5  # in logarithms
_LEAST_OPENING = 0.003  # of the usual flow squared; keeps a slope for rows at or above shut-off
_MOST_ROUNDS = 40


class Parabola(NamedTuple):
    """At rated speed, and in station head."""

    shut_off: float
    steepness: float
    usual: float  # the median of the flows that the pump gave
    seen: Span
    usual_head: float


def _only_noise(heads: Array) -> bool:
    """A slope fitted to a gauge's noise comes out far too steep."""
    logs = np.log(heads) - np.median(np.log(heads))
    return bool(
        np.ptp(np.quantile(logs, [0.1, 0.9])) < 0.04 and scatter(np.diff(logs)) >= 1.2 * scatter(logs)
    )


def fit_parabolas(running: Sequence[Running], meters: Sequence[Meter], weights: Array) -> list[Parabola]:
    """Least relative error in flow, linear for wild rows. A meter's pump is a place in `running`."""
    speeds = np.array([one.speeds for one in running])
    on, count = speeds > 0, len(running)
    heads = np.where(on, running[0].heads / np.where(on, speeds, 1.0) ** 2, np.nan)
    usual = np.nanmedian(heads, axis=1)
    drops = np.nan_to_num(1 - heads / usual[:, None])

    # One equation for each reading: which pumps add up to it, and in which row.
    reads = np.array([[meter.reads(pump) for pump in range(count)] for meter in meters])
    values = np.array([meter.values for meter in meters])
    meter, row = np.nonzero((values > 0) & (reads @ on))
    shares, drop = reads[meter].T * speeds[:, row] / values[meter, row], drops[:, row]
    first = [np.median(1 / shares.sum(axis=0)[own > 0]) if own.any() else 1.0 for own in shares]
    prior = np.log([*first, *[_USUAL_RISE] * count])
    slack = [0.01 if _only_noise(own[rows]) else _RISE_PRIOR for own, rows in zip(heads, on, strict=True)]
    stiffness = np.array([*[_FLOW_PRIOR] * count, *slack]) ** -2.0

    def openings(terms: Array, drop: Array) -> Array:
        return np.maximum(1 + drop / np.exp(terms[count:, None]), _LEAST_OPENING)

    terms = prior.copy()
    for round_ in range(_MOST_ROUNDS):
        opening = openings(terms, drop)
        parts = shares * np.exp(terms[:count, None]) * np.sqrt(opening)
        misses = 1 - parts.sum(axis=0)
        slopes = np.vstack([parts, parts * (opening > _LEAST_OPENING) * (1 - opening) / opening / 2])
        spread = max(scatter(misses), 1e-3)
        trust = weights[row] / np.hypot(1, misses / (1.5 * spread)) / (spread**2 * rows_per_fact(misses))
        normal = (slopes * trust) @ slopes.T + np.diag(stiffness)
        step = np.linalg.solve(normal, slopes @ (trust * misses) + stiffness * (prior - terms))
        # Later steps are shorter, since a row that crosses shut-off can make them swing.
        terms += step / max(np.abs(step).max() / (0.5 * 0.88**round_), 1.0)
        terms[count:] = np.clip(terms[count:], *np.log(_RISES))
        if np.abs(step).max() < 1e-4:
            break

    sound = np.zeros(on.shape[1], dtype=bool)
    sound[row[np.abs(misses) < max(5 * spread, 0.25)]] = True
    found = []
    for pump, opening in enumerate(openings(terms, drops)):
        flow, rise, head = float(np.exp(terms[pump])), float(np.exp(terms[count + pump])), float(usual[pump])
        rows = on[pump] & sound if (on[pump] & sound).any() else on[pump]
        low, high = (flow * np.sqrt(np.quantile(opening[rows], [0.001, 0.999]))).tolist()
        found.append(Parabola(head * (1 + rise), head * rise / flow**2, flow, (low, high), head))
    return found
