"""Copies of a pump that has lost efficiency or head."""

from copy import copy
from dataclasses import replace
from functools import lru_cache

from controller.hydraulics.curves import Array
from controller.hydraulics.drive_train import DriveTrain
from controller.hydraulics.surface_unit import Number, Surface, SurfaceUnit
from controller.hydraulics.waterworks import Unit


class _LossyTrain(DriveTrain):
    def __init__(self, train: DriveTrain, share: float) -> None:
        vars(self).update(vars(train))
        self._share = share

    def electrical(self, output: Array) -> Array:
        return super().electrical(output) / self._share

    def inputs(self, output: float) -> tuple[float, float]:
        motor, drive = super().inputs(output)
        return motor / self._share, drive / self._share


class _ScaledSurface(Surface):
    def __init__(self, surface: Surface, share: float) -> None:
        self._surface, self._share = surface, share

    def __call__(self, flow: Number, head: Number | float) -> Number:
        return self._share * self._surface(flow, head)


def derated(unit: Unit, share: float) -> Unit:
    """With `share` of its efficiency. Its band and limits stay where they are, so only its cost changes."""
    worse = copy(unit)
    if isinstance(worse, SurfaceUnit):
        model = worse.model
        least = model.min_efficiency and share * model.min_efficiency
        worse.model = replace(model, efficiency=_ScaledSurface(model.efficiency, share), min_efficiency=least)
    else:
        worse.train = _LossyTrain(worse.train, share)
        worse.at = lru_cache(maxsize=64)(worse.characteristic)
    return worse


class _StretchedSurface(Surface):
    def __init__(self, surface: Surface, head_factor: float) -> None:
        self._surface, self._head_factor = surface, head_factor

    def __call__(self, flow: Number, head: Number | float) -> Number:
        return self._surface(flow, head / self._head_factor)


def with_head(unit: Unit, factor: float) -> Unit:
    """With `factor` times its head at each flow, at the same efficiency."""
    other = copy(unit)
    other.branch_loss = factor * unit.branch_loss
    if isinstance(other, SurfaceUnit):
        model, (least, most) = other.model, other.model.head_range
        other.model = replace(
            model,
            speed=_StretchedSurface(model.speed, factor),
            efficiency=_StretchedSurface(model.efficiency, factor),
            head_range=(factor * least, factor * most),
            parabolas=model.parabolas and (factor * model.parabolas[0], factor * model.parabolas[1]),
        )
    else:
        other.curves = {angle: replace(c, head=factor * c.head) for angle, c in other.curves.items()}
        other.at = lru_cache(maxsize=64)(other.characteristic)
    return other
