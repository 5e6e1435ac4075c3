"""The settings of a critical_point target."""

import math

from controller.control.settings import FarEnd
from controller.station.schema.station import FarEndSpec, StationSpec
from controller.station.validation import EntryError

_KEY = ("control", "far_end")


def _holds_the_far_end(spec: StationSpec) -> bool:
    return spec.control.target is not None and spec.control.target.kind == "critical_point"


def logger_signals(spec: StationSpec) -> list[str]:
    named = spec.control.far_end.loggers if spec.control.far_end else {}
    return [f"{name}.critical_head" for name in named] or ["critical_head"] * _holds_the_far_end(spec)


def recorded_loggers(spec: StationSpec) -> list[str]:
    """A record may hold a logger's readings under any target."""
    return logger_signals(spec) or ["critical_head"]


def logger_topics(spec: StationSpec) -> dict[str, str]:
    """By topic: the signal that comes on it."""
    given = spec.control.far_end or FarEndSpec()
    topics = [logger.topic for logger in given.loggers.values()] or [given.topic]
    return {topic: name for topic, name in zip(topics, logger_signals(spec), strict=False) if topic}


def far_end(spec: StationSpec, absent: frozenset[str]) -> FarEnd | None:
    target, given, unit = spec.control.target, spec.control.far_end, spec.units.sizes().head
    if not (target and _holds_the_far_end(spec)):
        if given:
            raise EntryError(
                _KEY, "applies to a critical_point target only. Remove it, or change the target."
            )
        return None
    given, most = given or FarEndSpec(), spec.limits.max_discharge_head
    if "discharge_head" in absent:
        raise EntryError(
            ("control", "target"), "a critical_point target needs the discharge_head signal. Add it."
        )
    if not isinstance(target.value, float):
        raise EntryError(
            ("control", "target"), "a critical_point target needs a value: the head at the far end."
        )
    if given.discharge_head is None and most is None:
        fix = "Add limits.max_discharge_head, or control.far_end.discharge_head."
        raise EntryError(("control", "target"), f"a logger must not be able to ask for any head. {fix}")
    values = [target.value if each.value is None else each.value for each in given.loggers.values()]
    lowest = min([target.value, *(target.range or ())])
    low, high = given.discharge_head or (lowest, most or math.inf)
    if most is not None and high > most:
        raise EntryError(
            (*_KEY, "discharge_head"), f"goes above limits.max_discharge_head ({most:g}). Lower it."
        )
    if high <= (needed := max(values, default=target.value)):
        said = f"the far end needs {needed:g}, and the discharge head may be at most {high:g}."
        raise EntryError(
            _KEY if values or given.discharge_head else ("control", "target"), f"{said} Change one."
        )
    topics = [each.topic for each in given.loggers.values() if each.topic]
    if given.topic and given.loggers:
        raise EntryError((*_KEY, "topic"), "cannot stand beside loggers. Give each logger its own topic.")
    if len(set(topics)) < len(topics) or (spec.tariff and spec.tariff.topic in [*topics, given.topic or ""]):
        raise EntryError(_KEY, "uses one topic twice. Give each logger its own.")
    if (topics or given.topic) and spec.mqtt is None:
        raise EntryError(_KEY, "a topic needs the mqtt section. Add it.")
    above = [(value - target.value) * unit for value in values] or [0.0]
    return FarEnd(dict(zip(logger_signals(spec), above, strict=True)), (low * unit, high * unit), given.every)
