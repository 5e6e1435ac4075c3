"""One way to save, and the verdict on it."""

from dataclasses import dataclass, field
from typing import Literal, NamedTuple

Kind = Literal["dispatch", "head", "timing", "overhaul"]
Verdict = Literal["worth_doing", "unproven", "too_small", "unknown", "not_applicable"]

WORTHWHILE = 0.01  # of the bill, or with no prices of the energy
_SURELY_SMALL = 0.03


class Estimate(NamedTuple):
    """A saving, as a share of what the record took."""

    likely: float
    low: float
    high: float

    def moved_to(self, likely: float) -> "Estimate":
        """The same saving on another measure, with as wide a range."""
        return Estimate(likely, self.low + likely - self.likely, self.high + likely - self.likely)


@dataclass(frozen=True)
class Lever:
    kind: Kind
    energy: Estimate | None = None  # None where the record cannot tell
    bill: Estimate | None = None  # None with no prices, too
    assumes: list[str] = field(default_factory=list)
    needs: list[str] = field(default_factory=list)
    doubt: str | None = None  # why there is no figure, or why it cannot be relied on
    applies: bool = True
    pump: str | None = None

    @property
    def name(self) -> str:
        names = {"dispatch": "better dispatch", "head": "a lower head", "timing": "better timing"}
        return names.get(self.kind, f"an overhaul of {self.pump}")

    @property
    def worth(self) -> Estimate | None:
        return self.bill or self.energy

    @property
    def verdict(self) -> Verdict:
        if self.worth is None:
            return "unknown" if self.applies else "not_applicable"
        likely, low, high = self.worth
        if likely < WORTHWHILE and high < _SURELY_SMALL:
            return "too_small"
        return "worth_doing" if likely >= WORTHWHILE and low > 0 and not self.doubt else "unproven"
