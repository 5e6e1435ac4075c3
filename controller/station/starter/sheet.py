"""One pump's duty point, and the curves that are guessed from it."""

from collections.abc import Callable
from dataclasses import dataclass

from controller.errors import InputError
from controller.station.schema.station import MAX_PUMPS
from controller.station.starter.wording import drive_text, models_and_pumps, plain, points_text, unless
from controller.units import SPECIFIC_WEIGHT, Units

SHARES = (0.4, 0.55, 0.7, 0.85, 1.0, 1.15, 1.3)  # of the duty flow: where the curves get their points
_EFFICIENCY = 80.0
_SHUT_OFF = 4 / 3  # of the duty head
MOTOR_RESERVE = 1.1


@dataclass(frozen=True)
class DataSheet:
    """In `units`. None stands for a figure that is to be guessed."""

    station: str
    units: Units
    pumps: int
    drives: int
    flow: float
    head: float
    efficiency: float | None = None
    shutoff_head: float | None = None
    motor_power: float | None = None
    lift: float | None = None

    def head_at(self, share: float) -> float:
        shut_off = self.shutoff_head or _SHUT_OFF * self.head
        return shut_off - (shut_off - self.head) * share**2

    def efficiency_at(self, share: float) -> float:
        return (self.efficiency or _EFFICIENCY) * share * (2 - share)

    def shaft_power_at(self, share: float) -> float:
        water = SPECIFIC_WEIGHT * share * self.flow * self.units.flow * self.head_at(share) * self.units.head
        return water / (self.efficiency_at(share) / 100) / self.units.power

    @property
    def rated_power(self) -> float:
        return self.motor_power or MOTOR_RESERVE * max(map(self.shaft_power_at, SHARES))

    @property
    def duty_pumps(self) -> int:
        """One of several stands by."""
        return max(self.pumps - 1, 1)

    def metres(self, length: float) -> float:
        """As a round figure in the file's unit of head."""
        return float(plain(length / self.units.head, 2))


def require(holds: bool, fix: str) -> None:
    if not holds:
        raise InputError(fix)


def refuse_impossible(sheet: DataSheet) -> None:
    require(1 <= sheet.pumps <= MAX_PUMPS, f"--pumps must be 1 to {MAX_PUMPS}.")
    require(0 <= sheet.drives <= sheet.pumps, f"--drives must be 0 to {sheet.pumps}, the number of pumps.")
    require(
        1e-5 <= sheet.flow * sheet.units.flow <= 500, "--flow is no pump's flow. Check it and --flow-unit."
    )
    require(
        0.1 <= sheet.head * sheet.units.head <= 3000, "--head is no pump's head. Check it and --head-unit."
    )
    if sheet.efficiency is not None:
        require(15 <= sheet.efficiency <= 100, "--efficiency is in %, from 15 to 100. Write 0.85 as 85.")
    if sheet.shutoff_head is not None:
        fix = "--shutoff-head must be 1.02 to 2 times --head. Or leave it out, and edit the points."
        require(1.02 * sheet.head <= sheet.shutoff_head <= 2 * sheet.head, fix)
    if sheet.lift is not None:
        fix = "--lift is the part of --head that is not friction. Give a figure from 0 to --head."
        require(0 <= sheet.lift <= sheet.head, fix)
    if sheet.motor_power is not None:
        needed = sheet.shaft_power_at(1.0)
        takes = f"this duty takes {plain(needed)} {sheet.units.power_name} at the shaft"
        fix = f"--motor-power does not fit: {takes}. Check it, --efficiency and the units."
        require(needed <= sheet.motor_power <= 10 * needed, fix)


def model_text(name: str, sheet: DataSheet) -> str:
    def points(curve: Callable[[float], float]) -> str:
        return points_text((share * sheet.flow, curve(share)) for share in SHARES)

    shut_off = "the shut-off head" if sheet.shutoff_head else "a shut-off head a third above it"
    peak = "the efficiency given" if sheet.efficiency else f"an assumed {_EFFICIENCY:g} %"
    power = plain(sheet.rated_power, 5 if sheet.motor_power else 3)
    return f"""\
  {name}:
    # Read five or more points off the data sheet, over the flows that the maker allows at rated speed.
    head:  # GUESSED: a parabola through the duty point and {shut_off}
      points:  # [flow, head]
{points(sheet.head_at)}
    efficiency:  # GUESSED: a parabola that peaks at the duty flow, at {peak}
      points:  # [flow, %]
{points(sheet.efficiency_at)}
    band: {{bep: [70, 120]}}  # the preferred region, in % of best-efficiency flow
    motor:
      rated_power: {power}{unless(sheet.motor_power, "10 % above the most that the pump takes")}
      efficiency: 94  # GUESSED
    # Change each to data_sheet as you replace it. No wear is stated against a guess.
    source: {{head: guessed, efficiency: guessed, motor: {"data_sheet" if sheet.motor_power else "guessed"}}}
"""


def pumps_text(sheet: DataSheet, jockey: DataSheet | None = None) -> str:
    drive, models = drive_text(sheet.units), model_text("main", sheet)
    pumps = [f"  P{n + 1}: {{model: main{drive * (n < sheet.drives)}}}" for n in range(sheet.pumps)]
    if jockey:
        models += model_text("jockey", jockey)
        pumps.append(f"  J1: {{model: jockey{drive * jockey.drives}}}")
    return models_and_pumps(models, pumps, sheet.drives > 0)
