"""Chooses how much of a pump's curves a record is able to correct."""

import itertools
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from controller.calibration.record import Mask
from controller.hydraulics.curves import Array


class Choice(NamedTuple):
    terms: Sequence[int]
    steps: int  # away from the simplest choice
    degree: int = 0  # of the polynomial that is added; 0 for a shift
    extra_evidence: float = 0.0  # in χ², against a term that would pass for another where errors are random


class Chooser:
    """Drops the terms that a fit with all of them does not support, one pump after another.

    Setting terms to zero raises χ² by an amount that their covariance tells, so no choice needs its own fit.
    """

    def __init__(self, terms: Array, covariance: Array, free: Mask, rows_per_fact: float) -> None:
        self._terms, self._covariance, self.free = terms.copy(), covariance.copy(), free.copy()
        # Errors that last for hours are not normal either, and need more convincing.
        self._step_cost = 12.0 - 7.0 / rows_per_fact
        self._evidence_cost = 1 / rows_per_fact

    def _cost(self, dropped: list[int]) -> float:
        terms = self._terms[dropped]
        return float(terms @ np.linalg.solve(self._covariance[np.ix_(dropped, dropped)], terms))

    def choose(self, own: range, flows: Sequence[Choice], powers: Sequence[Choice]) -> tuple[Choice, Choice]:
        def dropped(pair: tuple[Choice, Choice]) -> list[int]:
            kept = {own[term] for choice in pair for term in choice.terms}
            return [term for term in own if self.free[term] and term not in kept]

        def score(pair: tuple[Choice, Choice]) -> float:
            costs = (self._step_cost * one.steps + self._evidence_cost * one.extra_evidence for one in pair)
            return self._cost(dropped(pair)) + sum(costs)

        best = min(itertools.product(flows, powers), key=score)
        if not (gone := dropped(best)):
            return best
        pull = np.linalg.solve(self._covariance[np.ix_(gone, gone)], self._covariance[gone]).T
        self._terms -= pull @ self._terms[gone]
        self._covariance -= pull @ self._covariance[gone]
        self.free[gone] = False
        return best

    @property
    def terms(self) -> Array:
        return np.where(self.free, self._terms, 0.0)
