"""How far one model of a pump is from another."""

import numpy as np

from controller.calibration.meters import Model
from controller.calibration.record import Running
from controller.hydraulics.curves import Array


def at_flows(model: Model, running: Running, flows: Array) -> Running:
    """At the speeds that give these flows."""
    low, high = 0.5 * running.speeds, 1.5 * running.speeds
    for _ in range(18):
        running = running._replace(speeds=(low + high) / 2)
        short = model.operate(running)[0] < flows
        low, high = np.where(short, running.speeds, low), np.where(short, high, running.speeds)
    return running


def largest_change(old: Model, new: Model, running: Running) -> float:
    """In head or in power, as a share, for the duties of these rows and for heads 5 % either side."""
    changes = []
    for factor in (0.95, 1.0, 1.05):
        duties = running._replace(heads=factor * running.heads)
        flows, powers = new.operate(duties)
        before = at_flows(old, duties, flows)
        changes += [(before.speeds / duties.speeds) ** 2, powers / old.operate(before)[1]]
    return float(np.quantile(np.abs(np.array(changes) - 1), 0.98, axis=1).max())
