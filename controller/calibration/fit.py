"""From a record to corrected pumps and a corrected system curve."""

from collections.abc import Callable, Collection, Iterator, Sequence
from dataclasses import dataclass, replace

import numpy as np

from controller.calibration.adjustment import Adjustment
from controller.calibration.curve_model import CurveModel
from controller.calibration.meters import QUANTITIES, Meter, Model, Quantity, groups, meters_of, station_heads
from controller.calibration.parabola import Parabola, fit_parabolas
from controller.calibration.record import Mask, Record, spread_over
from controller.calibration.steady import Fate, Fates, screen
from controller.calibration.surface_model import SurfaceModel
from controller.calibration.system_curve import SystemFit, fit_system
from controller.calibration.terms import Choice, Chooser
from controller.errors import InputError
from controller.hydraulics.curves import Array
from controller.hydraulics.waterworks import System

LEAST_ROWS = 12
MOST_SHARING = 24  # pumps on one meter
# Of each pump. More would not move a fit: at 1 % of noise these fix a curve to about 0.03 %.
_MOST_ROWS = 4000
_MOST_SLOPES = 12_000_000
_LEAST_HEAD_CHANGE = 0.003  # that a new resistance must make, to be worth fitting the pumps again
# Of a row's weight in a parabola, as shares of the record's span: all pumps drift a little, and some a lot.
_HALF_LIFE, _SHORT_HALF_LIFE = 0.35, 0.2
_FIXED = [Choice((), 0)]


@dataclass(frozen=True)
class PumpFit:
    model: Model  # as it was, if `rows` is 0
    fates: Fates
    spot_readings: bool
    plain: bool  # only its flow and its efficiency may be scaled
    settled: bool = False  # its head curve is given, and is not fitted
    rows: int = 0  # in the fit itself: steady ones, thinned if there are very many
    outliers: int = 0  # among those
    measured: tuple[Quantity, ...] = ()
    shared: tuple[Quantity, ...] = ()  # known only from the station's meter
    degrees: tuple[int, int] = (0, 0)  # of what was added to head and efficiency
    uncertainty: tuple[float, float] = (0.0, 0.0)  # of flow and power


@dataclass(frozen=True)
class Fit:
    pumps: list[PumpFit]
    system: SystemFit | None  # None if the record tells nothing new of it

    @property
    def models(self) -> list[Model]:
        return [pump.model for pump in self.pumps]


def recorded_heads(models: Sequence[Model], record: Record, system: System | None) -> Array:
    """With no gauge, the metered flow is a better guide to friction than uncorrected pumps are."""
    flows = record.total_flows()
    if record.discharge_heads is None and flows is not None and system and system.resistance:
        return record.lifts(system) + system.resistance * flows**2
    return station_heads(models, record, system)


def fit_record(
    models: Sequence[Model],
    system: System | None,
    record: Record,
    progress: Callable[[float], None] = lambda _: None,
    plain: Collection[int] = (),
    settled: Collection[int] = (),
    held: bool = False,
) -> Fit:
    """The pumps in `plain` are only scaled, however wide the record, and those in `settled` keep their heads.

    A pressure that was `held` tells nothing of the system curve.
    """
    system_fit, flows = None if held else fit_system(record, system), record.total_flows()
    heads = recorded_heads(models, record, system)
    pumps, evidence = _fit_pumps(_screened(models, record, heads, plain, settled), record, heads, progress)
    # With no gauge, friction shows only in how much less each pump gives when the others run.
    for _ in range(4 if system and flows is not None and not held else 0):
        pull, weight = evidence
        assert system is not None
        if not weight or abs(pull) < (1 if system_fit else 4) * np.sqrt(weight):
            break
        resistance = max(system.resistance + pull / weight, 0.0)
        if abs(resistance - system.resistance) * _usual_friction(record, system) < _LEAST_HEAD_CHANGE:
            break
        system = replace(system, resistance=resistance)
        system_fit = SystemFit(system, True, np.nan)
        heads = recorded_heads(models, record, system)
        pumps, evidence = _fit_pumps(_screened(models, record, heads, plain, settled), record, heads)
    return Fit(pumps, system_fit)


def plain_heads(
    models: Sequence[Model], system: System | None, record: Record, recent: bool
) -> dict[int, Parabola]:
    """For the pumps whose flow is metered, unless they or one on their meter have blades or a surface."""
    heads, found = recorded_heads(models, record, system), dict[int, Parabola]()
    fits = _screened(models, record, heads)
    for pumps, meters in _groups(fits, [meter for meter in meters_of(record) if meter.quantity == "flow"]):
        if all(isinstance(own := models[pump], CurveModel) and not own.unit.blades for pump in pumps):
            group = _Group(fits, record, heads, pumps, meters)
            ages = (record.times[-1] - record.times[group.rows]) / max(float(np.ptp(record.times)), 1.0)
            # Old rows keep a little weight, since they may be all that shows a pump or a part of its curve.
            weights = 0.02 + 0.5 ** (ages / (_SHORT_HALF_LIFE if recent else _HALF_LIFE))
            found |= dict(zip(pumps, fit_parabolas(group.running, group.meters, weights), strict=True))
    return found


def loosened(
    models: Sequence[Model], system: System | None, record: Record
) -> Iterator[tuple[list[int], Adjustment, set[int]]]:
    """Each group fitted with every term, whose covariance then holds all that the record leaves open.

    With it come its pumps, and those of them whose power is metered.
    """
    heads = recorded_heads(models, record, system)
    fits = _screened(models, record, heads)
    for pumps, meters in _groups(fits, meters_of(record)):
        if meters:
            powered = {p for p in pumps if any(m.quantity == "power" and m.reads(p) for m in meters)}
            yield pumps, _Group(fits, record, heads, pumps, meters).loosened(), powered


def _usual_friction(record: Record, system: System) -> float:
    """For a unit of resistance, as a share of the head."""
    flows = record.total_flows()
    assert flows is not None
    squares = float(np.nanquantile(flows, 0.9)) ** 2
    return squares / max(float(np.nanmedian(record.lifts(system))) + system.resistance * squares, 1e-3)


def _screened(
    models: Sequence[Model],
    record: Record,
    heads: Array,
    plain: Collection[int] = (),
    settled: Collection[int] = (),
) -> list[PumpFit]:
    return [
        PumpFit(
            model, *screen(record, pump, model.unit, heads), plain=place in plain, settled=place in settled
        )
        for place, (model, pump) in enumerate(zip(models, record.pumps, strict=True))
    ]


def _groups(fits: Sequence[PumpFit], meters: Sequence[Meter]) -> list[tuple[list[int], list[Meter]]]:
    found = groups(meters, [pump for pump, fit in enumerate(fits) if _steady(fit).sum() >= LEAST_ROWS])
    return [(usable, own) for pumps, own in found if (usable := _usable(fits, pumps, own))]


def _fit_pumps(
    fits: list[PumpFit], record: Record, heads: Array, progress: Callable[[float], None] = lambda _: None
) -> tuple[list[PumpFit], Array]:
    evidence, flows, found = np.zeros(2), record.total_flows(), _groups(fits, meters_of(record))
    for done, (pumps, meters) in enumerate(found, 1):
        group = _Group(fits, record, heads, pumps, meters)
        for pump, fit in zip(pumps, group.fitted(), strict=True):
            fits[pump] = fit
        if record.discharge_heads is None and flows is not None:
            evidence += group.adjustment.head_evidence(group.free, np.nan_to_num(flows[group.rows]) ** 2)
        progress(done / len(found))
    return fits, evidence


def _steady(fit: PumpFit) -> Mask:
    return np.asarray(fit.fates == Fate.USED)


def _usable(fits: Sequence[PumpFit], pumps: list[int], meters: Sequence[Meter]) -> list[int]:
    """Marks the rows that the meters spoil, and gives the pumps that have enough left."""
    if len(pumps) > MOST_SHARING:
        fix = "Calibrate a part of the record in which fewer run."
        raise InputError(
            f"{len(pumps)} pumps share one meter, and at most {MOST_SHARING} can be told apart. {fix}"
        )
    for pump in pumps:
        fates, own = fits[pump].fates, [meter.values for meter in meters if meter.reads(pump)]
        fates[_steady(fits[pump]) & np.all([np.isnan(values) for values in own], axis=0)] = Fate.GAP
        fates[_steady(fits[pump]) & np.any([values <= 0 for values in own], axis=0)] = Fate.IMPLAUSIBLE
    while True:
        if any(meter.pump is None for meter in meters):
            fine = [(fit.fates == Fate.STOPPED) | (_steady(fit) & (p in pumps)) for p, fit in enumerate(fits)]
            spoilt = ~np.all(fine, axis=0)
            for pump in pumps:
                fits[pump].fates[_steady(fits[pump]) & spoilt] = Fate.OTHER_PUMP
        enough = [pump for pump in pumps if _steady(fits[pump]).sum() >= LEAST_ROWS]
        if enough == pumps:
            return pumps
        pumps = enough


class _Group:
    """Pumps fitted together: first scaled, then with every term, then with those that the rows bear out."""

    def __init__(
        self, fits: Sequence[PumpFit], record: Record, heads: Array, pumps: list[int], meters: Sequence[Meter]
    ) -> None:
        self._fits = [fits[pump] for pump in pumps]
        meters = [meter for meter in meters if meter.pump is None or meter.pump in pumps]
        terms = sum(len(fit.model.prior) for fit in self._fits)
        most = min(_MOST_ROWS, _MOST_SLOPES // (terms * len(meters) * len(pumps)))
        self.rows = np.unique(
            np.concatenate([spread_over(np.flatnonzero(_steady(f)), most) for f in self._fits])
        )
        self.meters = [
            meter.at(self.rows)._replace(pump=None if meter.pump is None else pumps.index(meter.pump))
            for meter in meters
        ]
        self.running = [record.running(pump, heads).at(self.rows) for pump in pumps]
        self._on = [one.speeds > 0 for one in self.running]
        gauged = record.discharge_heads is not None
        self.adjustment = Adjustment([fit.model for fit in self._fits], self.running, self.meters, gauged)
        self.free = np.zeros(terms, dtype=bool)
        self._plain = [fit.plain for fit in self._fits]

    def _measured(self, pump: int) -> tuple[Quantity, ...]:
        return tuple(q for q in QUANTITIES if any(m.quantity == q and m.reads(pump) for m in self.meters))

    def _choices(self, pump: int) -> tuple[list[Choice], list[Choice]]:
        model, measured = self.adjustment.models[pump], self._measured(pump)
        most = 1 if self._plain[pump] else None
        return (
            model.flow_choices()[:most] if "flow" in measured and not self._fits[pump].settled else _FIXED,
            model.power_choices()[:most] if "power" in measured else _FIXED,
        )

    def _fit_with(self, which: int) -> None:
        for pump, own in enumerate(self.adjustment.places):
            self.free[[own[term] for choices in self._choices(pump) for term in choices[which].terms]] = True
        self.adjustment.fit(self.free)

    def _locate(self) -> None:
        adjustment = self.adjustment
        for pump, on in enumerate(self._on):
            kept = on & ~adjustment.outliers
            running = adjustment.corrected_running(pump).at(kept if kept.any() else on)
            adjustment.models[pump] = adjustment.models[pump].around(running)

    def _bar_strays(self) -> None:
        """A few rows far from all the rest could bend a polynomial to themselves, and so never look wild."""
        adjustment = self.adjustment
        for pump, (on, model) in enumerate(zip(self._on, adjustment.models, strict=True)):
            running = adjustment.corrected_running(pump).at(on)
            similar = model.operate(running)[0] / running.speeds
            low, high = np.quantile(
                similar[kept] if (kept := ~adjustment.outliers[on]).any() else similar, [0.01, 0.99]
            )
            margin = max(0.25 * (high - low), 0.12 * high)
            adjustment.barred[on] |= (similar < low - margin) | (similar > high + margin)

    def loosened(self) -> Adjustment:
        self._fit_with(0)
        self._locate()
        self._bar_strays()
        self.adjustment.fit(np.ones_like(self.free))
        return self.adjustment

    def fitted(self) -> list[PumpFit]:
        adjustment = self.adjustment
        self._fit_with(0)
        self._locate()
        self._bar_strays()
        self._plain = [plain or not adjustment.moved_beyond_noise(p) for p, plain in enumerate(self._plain)]
        self._fit_with(-1)
        self._locate()
        self._fit_with(-1)
        chooser = Chooser(adjustment.terms, adjustment.covariance, self.free, adjustment.rows_per_fact)
        chosen = [chooser.choose(own, *self._choices(pump)) for pump, own in enumerate(adjustment.places)]
        adjustment.terms, self.free = chooser.terms, chooser.free
        adjustment.fit(self.free)
        self._locate()
        fits, terms = [], adjustment.terms
        models = list(adjustment.models)
        settled = [pump for pump, fit in enumerate(self._fits) if fit.settled]
        if settled:  # their flows are as uncertain as if they had been fitted here
            free = self.free.copy()
            free[[adjustment.places[p][t] for p in settled for t in models[p].flow_choices()[1].terms]] = True
            adjustment.fit(free)
            adjustment.terms = terms
        for pump, (fit, on, model) in enumerate(zip(self._fits, self._on, models, strict=True)):
            fit.fates[self.rows[on & adjustment.outliers]] = Fate.OUTLIER
            own, measured = {m.quantity for m in self.meters if m.pump == pump}, self._measured(pump)
            fits.append(
                replace(
                    fit,
                    model=model.blended() if isinstance(model, SurfaceModel) else model,
                    rows=int(on.sum()),
                    outliers=int((on & adjustment.outliers).sum()),
                    plain=self._plain[pump],
                    measured=measured,
                    shared=tuple(q for q in measured if q not in own and len(self._fits) > 1),
                    degrees=(chosen[pump][0].degree, chosen[pump][1].degree),
                    uncertainty=adjustment.uncertainty(pump),
                )
            )
        return fits
