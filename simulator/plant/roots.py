"""Where a falling function passes through zero."""

from collections.abc import Callable


def falling_root(surplus: Callable[[float], float], guess: float, lowest: float, tolerance: float) -> float:
    """Searches outwards from `guess`. Returns `lowest` if there is no surplus even there."""
    low = high = max(guess, lowest)
    above = below = surplus(low)
    if abs(above) < tolerance:
        return low
    reach = 0.003 * abs(low) + 1e-3
    while below > 0:
        low, above, high, reach = high, below, high + reach, 4 * reach
        below = surplus(high)
    while above <= 0:
        if low == lowest:
            return lowest
        high, below, low, reach = low, above, max(low - reach, lowest), 4 * reach
        above = surplus(low)
    root, side = high, 0
    for _ in range(100):  # regula falsi, Illinois variant
        root = low + above * (high - low) / (above - below)
        miss = surplus(root)
        if abs(miss) < tolerance or high - low < 1e-10:
            break
        if miss > 0:
            low, above, below, side = root, miss, below / 2 if side > 0 else below, 1
        else:
            high, below, above, side = root, miss, above / 2 if side < 0 else above, -1
    return root
