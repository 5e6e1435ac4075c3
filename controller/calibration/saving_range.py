"""How far a replayed saving could be out, over all the curves that the record leaves possible.

Each draw of the curves' terms is tried on both the recorded speeds and the controller's. The controller's
drives then make up any difference in flow, as they would on the real pumps.
"""

from collections.abc import Collection, Iterator, Sequence

import numpy as np

from controller.calibration.curve_model import CurveModel
from controller.calibration.fit import loosened
from controller.calibration.meters import Model, operation
from controller.calibration.record import PumpRecord, Record
from controller.calibration.recorded_duty import Spell
from controller.calibration.replay import Moment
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


def _as_record(rows: Sequence[Spell | Moment], factors: Array | float = 1.0) -> Record:
    speeds, blades = np.array([row.speeds for row in rows]) * factors, np.array([row.blades for row in rows])
    pumps = (
        PumpRecord(own, None if np.isnan(angles).all() else angles)
        for own, angles in zip(speeds.T, blades.T, strict=True)
    )
    return Record(np.zeros(len(rows)), np.zeros(len(rows)), tuple(pumps))


def saving_range(
    models: Sequence[Model],
    system: System | None,
    record: Record,
    moments: Sequence[Moment],
    saving: float,
    guessed: Collection[int] = (),
) -> Span:
    """As shares, like `saving`, which it always holds. `guessed` pumps have no known efficiency curve."""
    ends = np.cumsum([moment.spell.seconds for moment in moments])
    # At random, since even steps could keep in time with a daily pattern.
    shares = (np.arange(_MOST_MOMENTS) + np.random.default_rng(0).random(_MOST_MOMENTS)) / _MOST_MOMENTS
    places, weights = np.unique(ends.searchsorted(shares * ends[-1]), return_counts=True)
    some = [moments[place] for place in places]
    spells = [moment.spell for moment in some]
    drives = np.array([model.unit.speeds.on_drive for model in models])
    heads, resistance = np.array([moment.head for moment in some]), system.resistance if system else 0.0
    sides = (
        (_as_record(spells), np.array([spell.lift + resistance * spell.flow**2 for spell in spells])),
        (_as_record(some), heads),
        (_as_record(some, 1 + _NUDGE * drives), heads),
    )

    def operated(curves: Sequence[Model]) -> Array:
        """By side: flows and powers."""
        return np.nan_to_num([operation(curves, *side, held=False).sum(axis=1) for side in sides])

    (recorded, _), (proposed, _), _ = filed = operated(models)
    pace = np.divide(proposed, recorded, out=np.zeros(len(some)), where=recorded > 0)

    def saved(found: Array) -> float:
        (flows, before), (given, after), (more, dearer) = found
        usual = after / np.maximum(given, 1e-12)
        steered = more - given > 0.5 * _NUDGE * given / len(models)
        cost = np.clip((dearer - after) / np.where(steered, more - given, np.inf), 0, 2 * usual)
        wanted = np.where(recorded > 0, pace * flows, given)
        after = after + np.where(steered, cost, usual) * (wanted - given)
        if not min(wanted @ weights, flows @ weights) > 0:
            return 0.0
        return float(1 - (after @ weights / (wanted @ weights)) / (before @ weights / (flows @ weights)))

    middle, *drawn = (saved(operated(curves)) for curves in _draws(models, system, record, guessed))
    reach = _DEVIATIONS * float(np.ptp(np.quantile(drawn, [0.16, 0.84]))) / 2 / _SHRUNK + _LEAST
    middle += saving - saved(filed)
    return float(min(middle, saving) - reach), float(max(middle, saving) + reach)
