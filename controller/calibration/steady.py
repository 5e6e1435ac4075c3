"""Which rows of a record show a pump in steady running, and why the others do not."""

from enum import IntEnum

import numpy as np
from numpy.typing import NDArray

from controller.calibration.record import Mask, PumpRecord, Record
from controller.calibration.robust import scatter
from controller.hydraulics.curves import Array
from controller.hydraulics.waterworks import Unit

_SETTLING = 60.0  # seconds either side of a start or stop
_SPEED_STEP, _BLADE_STEP = 0.02, 0.3
_SPEED_MARGIN = 0.05  # beyond the drive's range, which an operator may leave by a little
# With fewer steady rows than this share, the rows are too far apart for neighbours to tell anything.
_SPOT_READINGS = 0.3


class Fate(IntEnum):
    """Of one pump in one row. The first that applies is given."""

    USED = 0
    STOPPED = 1
    GAP = 2
    START_OR_STOP = 3
    CHANGING = 4
    IMPLAUSIBLE = 5
    OTHER_PUMP = 6  # which shares its meter, and is not steady
    OUTLIER = 7


Fates = NDArray[np.int8]


def _near_switch(times: Array, switched: Mask) -> Mask:
    """`switched` is true between two rows. Those two may be means over the start or stop itself."""
    near = np.zeros(len(times) + 1, dtype=np.int32)
    before = np.flatnonzero(switched)
    # In a record of seconds the flow takes several rows to settle; a short one has none to spare.
    settling = min(_SETTLING, (times[-1] - times[0]) / 200)
    np.add.at(near, np.minimum(np.searchsorted(times, times[before + 1] - settling), before), 1)
    np.add.at(near, np.maximum(np.searchsorted(times, times[before] + settling), before + 2), -1)
    return np.cumsum(near[:-1]) > 0


def _moving(values: Array, both_run: Mask, least_step: float) -> Mask:
    steps = np.where(both_run, np.nan_to_num(np.diff(values)), 0.0)
    leaps = np.abs(steps) > max(least_step, 4 * scatter(steps[both_run]))
    return np.asarray(np.append(leaps, False) | np.append(False, leaps))


def screen(record: Record, pump: PumpRecord, unit: Unit, heads: Array) -> tuple[Fates, bool]:
    """And whether the rows had to be taken as spot readings."""
    speeds, adjacent = pump.speeds, ~record.after_gap()[1:]
    on, off = speeds > 0, speeds == 0
    gap = np.isnan(speeds) | np.isnan(heads)
    implausible = (speeds < unit.speeds.lowest - _SPEED_MARGIN) | (
        speeds > unit.speeds.highest + _SPEED_MARGIN
    )
    implausible |= heads <= 0
    both_run = on[1:] & on[:-1] & adjacent
    switching = _near_switch(record.times, ((on[1:] & off[:-1]) | (off[1:] & on[:-1])) & adjacent)
    changing = _moving(speeds, both_run, _SPEED_STEP)
    if pump.blades is not None and unit.blades:
        gap |= np.isnan(pump.blades)
        implausible |= (pump.blades < unit.blades.angles[0] - 1) | (pump.blades > unit.blades.angles[-1] + 1)
        changing |= _moving(pump.blades, both_run, _BLADE_STEP)
    sound = on & ~gap & ~implausible
    spot = bool(sound.sum() >= 30 and (sound & ~switching & ~changing).sum() < _SPOT_READINGS * sound.sum())
    fates = np.zeros(len(speeds), dtype=np.int8)
    for fate, rows in (
        (Fate.IMPLAUSIBLE, implausible),
        (Fate.CHANGING, changing & (not spot)),
        (Fate.START_OR_STOP, switching & (not spot)),
        (Fate.GAP, gap),
        (Fate.STOPPED, off),
    ):
        fates[rows] = fate
    return fates, spot
