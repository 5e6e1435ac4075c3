"""What a stage of the cycle has found. Each stage returns its own."""

from collections.abc import Mapping
from types import MappingProxyType
from typing import NamedTuple

from controller.control.report import Event


class Findings(NamedTuple):
    conditions: Mapping[str, str] = MappingProxyType({})  # by alarm id, such as "pump_tripped:V1": any detail
    events: tuple[Event, ...] = ()


def together(*found: Findings) -> Findings:
    conditions = {alarm_id: detail for each in found for alarm_id, detail in each.conditions.items()}
    return Findings(conditions, tuple([event for each in found for event in each.events]))
