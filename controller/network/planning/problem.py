"""The rules that a plan must keep, and the merit that ranks plans: their cost, and a price on each breach."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np

from controller.hydraulics.curves import Array
from controller.network.model import DAY, Model
from controller.network.planning.plan import Plan

# Plans aim this far inside each limit, in metres, so that they hold however EPANET's steps fall.
_LEVEL_MARGIN, _END_MARGIN, _PRESSURE_MARGIN, _LEAST_MARGIN = 0.012, 0.002, 0.02, 0.0005
_UPSET = 30  # starts that it is worth to leave a pump as it is
WORST_DEFICIT = 20.0  # m. A node that is cut off shows millions.
_KWH_TO_LIFT = 9.81 / 3600 / 0.5  # a cubic metre by a metre, with a poor pump


class Charge(NamedTuple):
    """A price for each kW of these pumps' highest power together."""

    pumps: tuple[str, ...]
    price: float


@dataclass(frozen=True)
class Rules:
    starts: int | None = None
    pressures: Mapping[str, float] = field(default_factory=dict)  # m of head, by node
    may_fill: frozenset[str] = frozenset()
    speeds: Mapping[str, tuple[float, float]] = field(default_factory=dict)
    charges: tuple[Charge, ...] = ()
    off: frozenset[str] = frozenset()
    bands: Mapping[str, tuple[float, float]] = field(default_factory=dict)  # levels for a tank to keep within
    ends: Mapping[str, float] = field(default_factory=dict)  # the level to end at, if not that of the start
    running: Mapping[str, bool] = field(default_factory=dict)  # as the horizon begins, where that is known


class Trace(NamedTuple):
    """A run of the model. Each row holds from its time until the next."""

    times: Array
    volumes: Array  # by tank
    powers: Array  # kW, by pump
    margins: Array  # the least head to spare at any node; or, below zero, the sum of what nodes lack
    stalled: Array  # how many pumps run without delivering
    links: Array  # the states of the links that the model's own controls switch


class Problem:
    def __init__(self, model: Model, rules: Rules) -> None:
        self.model, self.rules, self.horizon = model, rules, model.horizon
        self.speeds = np.array([rules.speeds.get(p.name, p.speeds) for p in model.planned]).reshape(-1, 2)
        self.free = [at for at, pump in enumerate(model.planned) if pump.name not in rules.off]
        self._running = {
            at: rules.running[p.name] for at, p in enumerate(model.planned) if p.name in rules.running
        }
        self.edges = _edges(model)
        least = dict.fromkeys(model.consumers, 0.0) | dict(rules.pressures)
        places = {name: at for at, name in enumerate(model.nodes)}
        self.watched = np.array([places[name] for name in least], dtype=int)
        self.least_heads = model.elevations[self.watched] + np.array(list(least.values()))
        self.aimed_heads = self.least_heads + _PRESSURE_MARGIN
        charges = [*rules.charges, Charge(tuple(p.name for p in model.pumps), model.demand_charge)]
        charges = [charge for charge in charges if charge.price > 0]
        self.charges = np.array([charge.price for charge in charges])
        metered = [[pump.name in charge.pumps for charge in charges] for pump in model.pumps]
        self.meters = np.array(metered, dtype=float)  # by pump and charge
        self.priced = any(pump.prices.any() for pump in model.pumps)
        self.fills = np.array([tank.name in rules.may_fill for tank in model.tanks], dtype=bool)
        self.capacity = np.array([tank.volumes[-1] for tank in model.tanks])
        self.low, self.high, self.end = self._aims(1.0)
        self._halfway = self._aims(0.5)
        self.weigh(np.ones(len(model.pumps)))

    def _aims(self, share: float) -> Array:
        """Each tank's lowest, highest and last volume, with this share of the margins."""
        rows = []
        for tank in self.model.tanks:
            bottom, top = tank.levels[0], tank.levels[-1]
            low, high = self.rules.bands.get(tank.name, (bottom, top))
            margin, least = share * min(_LEVEL_MARGIN, 0.02 * (top - bottom)), share * _LEAST_MARGIN
            end = min(
                self.rules.ends.get(tank.name, tank.start) + share * _END_MARGIN, top - _LEAST_MARGIN / share
            )
            low = min(low + margin, max(end, bottom + least))
            high = max(
                high - margin,
                min(self.rules.ends.get(tank.name, tank.start) + 2 * _END_MARGIN, top - least / 2),
            )
            rows.append([tank.volume(level) for level in (low, high, end)])
        aims = np.array(rows).reshape(-1, 3).T
        aims[1, self.fills] = np.inf
        return aims

    def weigh(self, powers: Array) -> None:
        """Prices each breach far above what it could save. `powers` are the pumps' usual ones."""
        prices = np.abs(self.prices(self.edges[:-1]))
        days = min(self.horizon, DAY) / 3600
        self.scale = float(days * prices.mean(axis=0) @ powers + self.charges @ (powers @ self.meters)) or 1.0
        lift = float(np.ptp(self.model.elevations)) + 50
        self.volume_price = 0.3 * self.scale / self.capacity + 2 * prices.max() * lift * _KWH_TO_LIFT
        self.deficit_price = 0.3 * self.scale / 3600  # for a metre and a second
        self.excess_price = 0.5 * self.scale / 3600 / max(float(powers.mean()), 1e-3)  # for a kW over a cap
        self.start_price = 2e-4 * self.scale / len(powers)  # so that no start is made for nothing

    def insist(self) -> None:
        """For a plan that still finds it cheaper to break a rule."""
        self.volume_price, self.deficit_price = 5 * self.volume_price, 5 * self.deficit_price

    def prices(self, times: Array) -> Array:
        """With no prices at all, the least energy is sought."""
        prices = self.model.prices(times)
        return prices if self.priced else prices + (1e-3 * self.charges.max() if len(self.charges) else 1)

    def peaks(self, trace: Trace) -> Array:
        return np.asarray((trace.powers[:-1] @ self.meters).max(axis=0))

    def cost(self, trace: Trace) -> float:
        hours = np.diff(trace.times) / 3600
        energy = hours @ (trace.powers[:-1] * self.prices(trace.times[:-1])).sum(axis=1)
        return float(energy + self.charges @ self.peaks(trace))

    def breach_rate(self, margins: Array, stalled: Array) -> Array:
        return np.asarray(self.deficit_price * (np.maximum(-margins, 0) + stalled))

    def breach(self, trace: Trace) -> float:
        spans = np.diff(trace.times)
        price = spans @ self.breach_rate(trace.margins[:-1], trace.stalled[:-1])
        price += 60 * self.deficit_price * max(-trace.margins[:-1].min(), 0)
        for outside in (self.low - trace.volumes[1:], trace.volumes[1:] - self.high):
            beyond = np.maximum(outside, 0)
            price += self.volume_price @ (beyond.max(axis=0) + 4 * spans @ beyond / self.horizon)
        return float(price + self.volume_price @ np.maximum(self.end - trace.volumes[-1], 0))

    def kept(self, trace: Trace) -> bool:
        """Whether it has used up no more than half of any margin."""
        low, high, end = self._halfway
        levels = (
            (trace.volumes[1:] >= low).all()
            and (trace.volumes[1:] <= high).all()
            and (trace.volumes[-1] >= end).all()
        )
        return bool(
            levels and trace.margins[:-1].min() >= -_PRESSURE_MARGIN / 2 and not trace.stalled[:-1].any()
        )

    def merit(self, plan: Plan, trace: Trace) -> float:
        starts = sum(duty.starts for duty in plan.duties)
        # Without this, each new plan of a rolling horizon could begin with a switch of its own.
        upsets = sum(plan.duties[pump].on_at(0) != on for pump, on in self._running.items())
        return self.cost(trace) + self.breach(trace) + self.start_price * (starts + _UPSET * upsets)


def _edges(model: Model) -> Array:
    """Blocks of half an hour to an hour, which begin where patterns change and wherever a price does."""
    period, horizon = model.period, model.horizon
    changes = np.arange(-model.pattern_start % period or period, horizon, period)
    if period < 1800:
        prices = model.prices(np.append(0, changes))
        on_the_hour = (changes + model.pattern_start) // period % (3600 // period) == 0
        changes = changes[on_the_hour | np.diff(prices, axis=0).any(axis=1)]
    edges = [0]
    for end in [*changes.tolist(), horizon]:
        parts = -((edges[-1] - end) // min(3600, max(horizon // 12, 300)))
        edges += np.linspace(edges[-1], end, parts + 1)[1:].astype(int).tolist()
    return np.array(edges)
