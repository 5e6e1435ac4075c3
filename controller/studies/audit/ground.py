"""What every lever is measured on: the replayed record, its bill, and its usual duties at their best."""

from functools import cached_property

import numpy as np

from controller.calibration.usual_duties import Served, UsualDuties
from controller.control.settings import CONSUMER_KINDS
from controller.hydraulics.curves import Array
from controller.studies.audit.lever import Estimate
from controller.studies.money import Bill
from controller.studies.saving import Replayed

_HELD = 0.03  # a head that swings less than this share of itself, while the flow swings far more, is held


class Ground:
    def __init__(self, replayed: Replayed, bill: Bill | None) -> None:
        self.replayed, self.bill = replayed, bill
        self.station, self.record, self.spells = replayed.station, replayed.record, replayed.spells
        self.times = np.array([spell.time for spell in self.spells])
        self.seconds, self.flows, self.recorded, lifts, self.suction = np.array(
            [s[:5] for s in self.spells]
        ).T
        self.resistance = system.resistance if (system := self.station.works.system) else 0.0
        self.heads = lifts + self.resistance * self.flows**2
        # The other levers are counted on top of dispatch, so that none takes credit for what that saves.
        self.dispatched = self.recorded if replayed.powers is None else replayed.powers

    @cached_property
    def consumers(self) -> bool:
        """Whether they set the flow. With no target in the file, the record has to show it."""
        if kind := self.station.settings.kind:
            return kind in CONSUMER_KINDS
        if self.station.works.storage or self.record.discharge_levels is not None:
            return False
        pumping = self.flows > 0
        swing, flows = np.std((self.heads + self.suction)[pumping]), self.flows[pumping]
        held = swing < _HELD * self.heads[pumping].mean() and flows.std() > 3 * _HELD * flows.mean()
        return bool(self.record.far_heads or (held and self.record.discharge_heads is not None))

    @cached_property
    def duties(self) -> UsualDuties:
        return UsualDuties(self.spells, self.resistance, self.consumers)

    @cached_property
    def at_best(self) -> Served:
        return self.duties.served(self.station.works, self.replayed.rested, self.duties.heads)

    def at_spells(self, values: Array) -> Array:
        """A column of the record as a mean for each spell; NaN where it has no reading."""
        places, known = self.times.searchsorted(self.record.times, "right") - 1, np.isfinite(values)
        known &= (places >= 0) & (self.record.times < (self.times + self.seconds)[places])
        sums, counts = (np.bincount(places[known], own, len(self.times)) for own in (values[known], None))
        return np.asarray(sums / np.where(counts, counts, np.nan))

    def saved_by(self, served: Served) -> Array:
        """The power in each spell. A duty that no pump can serve, before or after, saves nothing."""
        shares = np.nan_to_num(1 - served.energy.sum(axis=1) / self.at_best.energy.sum(axis=1))
        return self.dispatched * self.duties.by_spell(shares)

    def share_of(self, powers: Array) -> float:
        return float(powers @ self.seconds / (self.recorded @ self.seconds))

    def in_money(self, energy: Estimate, before: Array, after: Array) -> Estimate | None:
        """From the power in each spell."""
        if self.bill is None:
            return None
        return energy.moved_to((self.bill.of(before) - self.bill.of(after)) / self.bill.of(self.recorded))
