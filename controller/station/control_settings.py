"""Builds the control settings of a station file, refusing those that could not be run safely."""

import math

from controller.control.settings import HEAD_KINDS, LEVEL_KINDS, Settings, StagingRules, Target
from controller.station.duty_settings import pump_down, sleep_rules, supply_limits, switch_levels
from controller.station.far_end import far_end
from controller.station.pressure_timetable import check_timetable
from controller.station.rated_curves import Notes
from controller.station.schema.station import StagingSpec, StationSpec, TargetSpec
from controller.station.timetable import scheduled_target, timetabled_target
from controller.station.validation import EntryError

_TARGET = ("control", "target")


def target_unit(spec: StationSpec, kind: str) -> float:
    units = spec.units.sizes()
    return units.head if kind in HEAD_KINDS else units.flow


def build_settings(spec: StationSpec, absent: frozenset[str], notes: Notes) -> Settings:
    control, staging = spec.control, spec.staging or StagingSpec()
    if control.mode == "control":
        _require_for_control(spec, absent, notes)
    stale_after = 5 * control.cycle if control.stale_after is None else control.stale_after
    if stale_after < control.cycle:
        raise EntryError(("control", "stale_after"), "is shorter than one cycle. Make it two cycles or more.")
    target = None if control.target is None else _target(spec, control.target, absent)
    if _takes_timetables(spec):
        _require_for_timetables(spec)
    loggers = far_end(spec, absent)
    check_timetable(spec, target)
    return Settings(
        in_control=control.mode == "control",
        cycle=control.cycle,
        target=target,
        ramp=math.inf if control.ramp is None else control.ramp / 100,
        stale_after=stale_after,
        resume_after=control.resume_after,
        start_timeout=control.start_timeout,
        stop_timeout=control.stop_timeout,
        staging=StagingRules(
            min_run=staging.min_run,
            min_off=staging.min_off,
            start_gap=staging.start_gap,
            starts_per_hour=staging.starts_per_hour or math.inf,
            switch_after=staging.switch_after,
            min_saving=staging.min_saving / 100,
            start_cost=staging.start_cost,
            rotate_after=staging.rotate_after,
            restart_after=staging.restart_after,
        ),
        absent=absent,
        response_time=control.response_time,
        flow_lag=control.flow_lag,
        levels=switch_levels(spec),
        longest_rest=control.longest_rest or math.inf,
        pump_down=pump_down(spec),
        sleep=sleep_rules(spec),
        far_end=loggers,
        supply=supply_limits(spec, spec.limits, ("limits",)),
        on_generator=supply_limits(spec, spec.limits.on_generator, ("limits", "on_generator")),
    )


def _require_for_control(spec: StationSpec, absent: frozenset[str], notes: Notes) -> None:
    needed = {
        "staging": spec.staging,
        "control.ramp": spec.control.ramp,
        "control.target": spec.control.target,
        "limits.min_suction_level": spec.limits.min_suction_level,
        "limits.max_discharge_head": spec.limits.max_discharge_head,
    }
    if missing := [key for key, value in needed.items() if value is None]:
        raise EntryError(("control", "mode"), f"control needs {', '.join(missing)}. Add them, or use advise.")
    if "suction_level" in absent:
        raise EntryError(
            ("control", "mode"), "control needs a suction level, to keep the pumps from running dry."
        )
    if {"discharge_head", "flow", "pump.flow"} <= absent and spec.system is None:
        raise EntryError(("control", "mode"), "control needs a discharge head, a flow or a system curve.")
    assert spec.staging is not None
    for key in ("min_run", "min_off", "start_gap", "starts_per_hour"):
        if key not in spec.staging.model_fields_set:
            notes.append((("staging",), f"has no {key}, so that rule is not applied."))


def _target(spec: StationSpec, target: TargetSpec, absent: frozenset[str]) -> Target:
    kind, value, unit = target.kind, target.value, target_unit(spec, target.kind)
    if kind in ("flow", "pressure", "level") and value is None:
        raise EntryError(_TARGET, f"a {kind} target needs a value: a number, or setpoint for the PLC's.")
    if kind in ("system_curve", "max_flow") and value is not None:
        raise EntryError((*_TARGET, "value"), f"a {kind} target takes no value. Remove it.")
    if kind == "system_curve" and spec.system is None:
        raise EntryError(_TARGET, "a system_curve target needs the system section. Add it.")
    if value == "setpoint" and "setpoint" in absent:
        raise EntryError(
            (*_TARGET, "value"), "the station has no setpoint signal. Give a number, or add one."
        )
    if target.band is not None and kind not in LEVEL_KINDS:
        raise EntryError((*_TARGET, "band"), "applies to a level or schedule target only. Remove it.")

    low, high, what = 0.0, math.inf, "a flow cannot be negative"
    band = 0.0
    if kind in ("pressure", "critical_point"):
        low, what = -math.inf, "it is not below limits.max_discharge_head"
        high = math.inf if spec.limits.max_discharge_head is None else spec.limits.max_discharge_head - 1e-9
    elif kind in LEVEL_KINDS:
        if spec.storage is None:
            raise EntryError(_TARGET, f"a {kind} target needs the storage section. Add it.")
        if f"{spec.storage.side}_level" in absent:
            raise EntryError(_TARGET, f"a {kind} target needs the {spec.storage.side}_level signal. Add it.")
        (low, high), what = spec.storage.levels, "it is outside storage.levels"
        if spec.storage.side == "suction" and spec.limits.min_suction_level is not None:
            low, what = max(low, spec.limits.min_suction_level), f"{what} or below min_suction_level"
        band = target.band or (high - low) / 8
    if target.range is not None:
        if target.range[0] < low or target.range[1] > high + 1e-9:
            raise EntryError((*_TARGET, "range"), f"cannot be held: {what}. Narrow it.")
        (low, high), what = target.range, "it is outside the target's range"
    if isinstance(value, float) and not low <= value <= high:
        raise EntryError((*_TARGET, "value"), f"{value:g} cannot be held: {what}. Change one of them.")
    fixed = value * unit if isinstance(value, float) else None
    built = Target(kind, fixed, value == "setpoint", (low * unit, high * unit), band * unit)
    if kind == "schedule":
        return scheduled_target(spec, built)
    return timetabled_target(spec, built) if kind == "level" and _takes_timetables(spec) else built


def _takes_timetables(spec: StationSpec) -> bool:
    return spec.mqtt is not None and "set_timetable" in spec.mqtt.commands.allow


def _require_for_timetables(spec: StationSpec) -> None:
    control, key = spec.control, ("mqtt", "commands", "allow")
    target = control.target
    if not (target and (target.kind in LEVEL_KINDS or (target.kind == "flow" and target.range))):
        needs = "a level or schedule target, or a flow target with a range"
        raise EntryError(key, f"set_timetable needs {needs}. Change the target, or remove it.")
    if control.longest_rest or control.pump_down:
        raise EntryError(key, "a timetable cannot keep longest_rest or pump_down. Remove it, or them.")
