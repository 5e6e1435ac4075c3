"""Whether the best plan is worth advising while the PLC is in charge, and on what ground."""

from typing import Literal

from controller.control.report import Report
from controller.dispatch.plan import Plan
from controller.page.saving import Saving

Ground = Literal["service", "target", "saving", "band"]
_LEAST_SHARE, _LEAST_WATTS = 0.005, 50.0  # below either, the page's figures would round to next to nothing
_SAME_DUTY = 0.02


def worth_having(saving: Saving | None) -> bool:
    if saving is None:
        return False
    return saving.share >= _LEAST_SHARE and saving.baseline_power - saving.power >= _LEAST_WATTS


def _off_target(report: Report, plan: Plan, kind: str | None) -> bool:
    flow, head = report.readings["flow"].value, report.readings["head"].value
    if not any(pump.running for pump in report.pumps):
        return bool(plan.points)
    if kind == "efficiency":  # any flow above the least will do
        return flow < (1 - _SAME_DUTY) * (report.target or 0.0)
    return abs(plan.flow - flow) > _SAME_DUTY * flow or abs(plan.head - head) > _SAME_DUTY * head


def ground(report: Report, saving: Saving | None, kind: str | None) -> Ground | None:
    """None if nothing is to be advised. `kind` is the target's."""
    plan = report.plan
    if plan is None or report.state in ("controlling", "taking_over"):
        return None
    if any(pump.status in ("starting", "stopping") for pump in report.pumps):
        return None
    if any(pump.running and pump.status in ("fault", "out_of_service") for pump in report.pumps):
        return "service"
    if _off_target(report, plan, kind):
        return "target"
    if worth_having(saving):
        return "saving"
    strays = sum(pump.in_band is False for pump in report.pumps)
    return "band" if strays > sum(not point.in_band for point in plan.points.values()) else None
