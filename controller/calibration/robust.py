"""Statistics that a few wild readings, or errors that last for hours, do not mislead."""

import numpy as np

from controller.hydraulics.curves import Array

_MEDIAN_TO_DEVIATION = 1.4826
_BIWEIGHT = 4.685


def scatter(misses: Array) -> float:
    """The standard deviation about zero, from the median."""
    return _MEDIAN_TO_DEVIATION * float(np.median(np.abs(misses))) if len(misses) else 0.0


def rows_per_fact(misses: Array) -> float:
    """How many rows in a row tell no more than one independent reading would."""
    limit = 3 * scatter(misses)
    series = np.clip(misses, -limit, limit)
    series = series - series.mean()
    if len(series) < 8 or not series.any():
        return 1.0
    lagged = np.fft.irfft(np.abs(np.fft.rfft(series, 2 * len(series))) ** 2)[1 : len(series) // 2]
    correlation = lagged / (series @ series)
    lasting = int(np.argmax(np.append(correlation, 0.0) < 2 / np.sqrt(len(series))))
    return min(1 + 2 * float(correlation[:lasting].sum()), len(series) / 4)


def regression(columns: Array, values: Array) -> tuple[Array, Array, float]:
    """Tukey's biweight. Gives the coefficients, their standard errors and the scatter that is left."""
    misses = values - np.median(values)
    for _ in range(12):
        spread = max(scatter(misses), 1e-9)
        weights = np.maximum(1 - (misses / (_BIWEIGHT * spread)) ** 2, 0.0) ** 2
        normal = columns.T @ (columns * weights[:, None])
        inverse = np.linalg.inv(normal + 1e-12 * np.diag(np.diag(normal) + 1e-12))
        coefficients = inverse @ (columns.T @ (weights * values))
        misses = values - columns @ coefficients
    return coefficients, spread * np.sqrt(np.abs(np.diag(inverse)) * rows_per_fact(misses)), spread
