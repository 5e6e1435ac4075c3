"""A supply station, which lifts from a well or river into a main."""

from controller.station.starter.sheet import DataSheet, pumps_text
from controller.station.starter.wording import control_text, file_text, plain, staging_text, starts_per_hour

STATIC_SHARE = 0.8  # of the duty head
_SUCTION_LEVEL, _LEAST_SUCTION_LEVEL = 2.0, 0.5  # m
ABSENT = "[discharge_level, setpoint]  # add pump.flow and pump.power if the pumps have no meters"


def supply_text(sheet: DataSheet) -> str:
    level = sheet.metres(_SUCTION_LEVEL)
    limits = limits_text(sheet.metres(_LEAST_SUCTION_LEVEL), level + sheet.head_at(0.0))
    control = duty_text(sheet.drives > 0, sheet.flow, sheet.rated_power * sheet.units.power)
    sections = (pumps_text(sheet), system_text(sheet, level), limits, control)
    return file_text(sheet.station, sheet.units, sections, ABSENT)


def system_text(sheet: DataSheet, level: float) -> str:
    lift = STATIC_SHARE * sheet.head if sheet.lift is None else sheet.lift
    resistance = (sheet.head - lift) / (sheet.duty_pumps * sheet.flow) ** 2
    lifts = f"a lift of {plain(lift)}" + (" (80 % of the duty head)" if sheet.lift is None else "")
    running = f"{sheet.duty_pumps} of {sheet.pumps} pumps running"
    return f"""\
# Levels and heads are heights above one datum, taken here as the floor of the suction well.
# Station head = static_head - suction level + resistance * flow^2.
system:
  static_head: {plain(level + lift)}  # GUESSED: {lifts} from a suction level of {plain(level)}
  resistance: {plain(resistance)}  # GUESSED: the duty head with {running}
  source: guessed
"""


def limits_text(suction: float, discharge: float, min_running: int = 1) -> str:
    return f"""\
limits:
  min_running: {min_running}
  min_suction_level: {plain(suction)}  # GUESSED: above the low-level trip
  max_discharge_head: {plain(discharge)}  # GUESSED: below the high-pressure trip
"""


def duty_text(drives: bool, flow: float, watts: float, target: str | None = None) -> str:
    starts = starts_per_hour(watts)
    target = (
        target or "{kind: system_curve}  # the head that the system curve asks for; consumers set the flow"
    )
    if not drives:
        target = f"{{kind: flow, value: {plain(flow)}}}  # GUESSED: one pump's duty"
    rest = f"{30 // starts}min"
    return f"{control_text(target, 1)}\n{staging_text(rest, rest, '60s', starts)}"
