"""Where a rising function of one number crosses zero."""

from collections.abc import Callable


def crossing(rising: Callable[[float], float], low: float, high: float, tolerance: float) -> float:
    """Regula falsi, Illinois variant. The nearer end if there is no crossing between the two."""
    under = rising(low)
    if under >= 0:
        return low
    over, side, place = rising(high), 0, high
    for _ in range(60 if over > 0 else 0):
        place = low - under * (high - low) / (over - under)
        miss = rising(place)
        if abs(miss) <= tolerance or high - low < 1e-9 * abs(place):
            break
        if miss < 0:
            low, under, over, side = place, miss, over / 2 if side < 0 else over, -1
        else:
            high, over, under, side = place, miss, under / 2 if side > 0 else under, 1
    return place
