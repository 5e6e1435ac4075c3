"""How far a replayed saving could be out, over all the curves that the record leaves possible.

Each draw of the curves' terms is tried on both the recorded speeds and the controller's. The controller's
drives then make up any difference in flow, as they would on the real pumps.
"""

from collections.abc import Collection, Iterator, Mapping, Sequence

import numpy as np

from controller.calibration.curve_model import CurveModel
from controller.calibration.fit import loosened
from controller.calibration.meters import Model, operation
from controller.calibration.record import PumpRecord, Record
from controller.calibration.recorded_duty import Moment
from controller.hydraulics.curves import Array, Span
from controller.hydraulics.waterworks import System

_DRAWS, _MOST_MOMENTS = 80, 600
_DEVIATIONS = (
    2.5  # more than for 95 % of a normal scatter, since the fit knows only the errors that it models
)
_LEAST = 0.001  # of the energy: the replay's own steps are no finer
_UNSEEN = 0.4  # of the fit's first allowance, which is wide so that it never holds a fit back
_GUESSED_SHAPE = 3.0  # times that allowance, where not even the best flow is known
_NUDGE = 0.002
# Terms make up for each other only along a curved valley, so draws are shrunk and their effect scaled back.
_SHRUNK = 0.03


def _draws(
    models: Sequence[Model], system: System | None, record: Record, guessed: Collection[int]
) -> Iterator[list[Model]]:
    """The likeliest curves, and then shrunken draws about them."""
    random, centres = np.random.default_rng(0), list(models)
    moves = [_UNSEEN * model.prior * random.standard_normal((_DRAWS, len(model.prior))) for model in models]
    unmetered = set(range(len(models)))
    for pumps, adjustment, powered in loosened(models, system, record):
        sizes, axes = np.linalg.eigh(adjustment.covariance)
        joint = (random.standard_normal((_DRAWS, len(sizes))) * np.sqrt(np.abs(sizes))) @ axes.T
        for pump, model, own in zip(pumps, adjustment.models, adjustment.places, strict=True):
            # What no meter bears on is as uncertain as for a pump that never ran.
            untouched = np.isclose(np.diag(adjustment.covariance)[own], model.prior**2, rtol=1e-4, atol=0)
            centres[pump], moves[pump] = model, np.where(untouched, moves[pump], joint[:, own])
        unmetered -= powered
    for pump in unmetered.intersection(guessed):
        if isinstance(model := centres[pump], CurveModel):
            moves[pump][:, model.EFFICIENCY_SHAPE] *= _GUESSED_SHAPE / _UNSEEN
    yield centres
    for draw in range(_DRAWS):
        yield [
            model.with_terms(model.terms + _SHRUNK * own[draw])
            for model, own in zip(centres, moves, strict=True)
        ]


def _as_record(rows: Sequence[Moment], factors: Array | float = 1.0) -> Record:
    speeds, blades = np.array([row.speeds for row in rows]) * factors, np.array([row.blades for row in rows])
    pumps = (
        PumpRecord(own, None if np.isnan(angles).all() else angles)
        for own, angles in zip(speeds.T, blades.T, strict=True)
    )
    return Record(np.zeros(len(rows)), np.zeros(len(rows)), tuple(pumps))


class Doubt:
    def __init__(
        self, models: Sequence[Model], system: System | None, record: Record, guessed: Collection[int] = ()
    ) -> None:
        """`guessed` pumps have no known efficiency curve."""
        self._models, self._resistance = models, system.resistance if system else 0.0
        self._draws = list(_draws(models, system, record, guessed))

    def against_record(self, moments: Sequence[Moment], saving: float) -> Span:
        spells = [moment.spell for moment in moments]
        recorded = [Moment(s, s.lift + self._resistance * s.flow**2, s.speeds, s.blades) for s in spells]
        return self.around(recorded, moments, saving)

    def around(
        self,
        before: Sequence[Moment],
        after: Sequence[Moment],
        saving: float,
        renewed: Mapping[int, Model] | None = None,
    ) -> Span:
        """As shares, like `saving`, which it always holds. `renewed` pumps have known curves afterwards."""
        ends = np.cumsum([moment.spell.seconds for moment in before])
        # At random, since even steps could keep in time with a daily pattern.
        shares = (np.arange(_MOST_MOMENTS) + np.random.default_rng(0).random(_MOST_MOMENTS)) / _MOST_MOMENTS
        places, weights = np.unique(ends.searchsorted(shares * ends[-1]), return_counts=True)
        old, new = ([side[place] for place in places] for side in (before, after))
        drives = np.array([model.unit.speeds.on_drive for model in self._models])
        nudges = 1 + _NUDGE * np.outer(np.arange(2 * len(new)) >= len(new), drives)
        sides = [
            (_as_record(rows, factors), np.array([moment.head for moment in rows]))
            for rows, factors in ((old, 1.0), (new + new, nudges))
        ]

        def operated(curves: Sequence[Model]) -> Array:
            """Before, after, and after with the drives nudged: flows and powers."""
            later = [(renewed or {}).get(pump, model) for pump, model in enumerate(curves)]
            found = [
                operation(own, *side, held=False).sum(axis=1)
                for own, side in zip((curves, later), sides, strict=True)
            ]
            return np.asarray(np.nan_to_num(np.hstack(found)).reshape(2, 3, -1).swapaxes(0, 1))

        (recorded, _), (proposed, _), _ = filed = operated(self._models)
        pace = np.divide(proposed, recorded, out=np.zeros(len(new)), where=recorded > 0)

        def saved(found: Array) -> float:
            (flows, drawn), (given, power), (more, dearer) = found
            usual = power / np.maximum(given, 1e-12)
            steered = more - given > 0.5 * _NUDGE * given / len(drives)
            cost = np.clip((dearer - power) / np.where(steered, more - given, np.inf), 0, 2 * usual)
            wanted = np.where(recorded > 0, pace * flows, given)
            power = power + np.where(steered, cost, usual) * (wanted - given)
            if not min(wanted @ weights, flows @ weights) > 0:
                return 0.0
            return float(1 - (power @ weights / (wanted @ weights)) / (drawn @ weights / (flows @ weights)))

        middle, *others = (saved(operated(curves)) for curves in self._draws)
        reach = _DEVIATIONS * float(np.ptp(np.quantile(others, [0.16, 0.84]))) / 2 / _SHRUNK + _LEAST
        middle += saving - saved(filed)
        return float(min(middle, saving) - reach), float(max(middle, saving) + reach)
