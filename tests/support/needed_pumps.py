"""Whether a stop leaves the duty unmet, by the plant's true curves and faults at that moment.

A stop offends if the stopped pump would have added at least 3 % of one pump's flow, and if, with the
remaining pumps flat out,
- a flow target would get under 97 % of its flow, or a pressure target under 97 % of its head, or
- the well would be over its top, or the tank under its minimum, within a minute.

`consumers_short` is stricter than a pressure target: it also counts consumers behind a throttled valve.
"""

import copy

SHORT, ADDS, WARNING = 0.97, 0.03, 60.0


def _flat_out(plant, names):
    """The steady state with these flat out, and any that nobody commands as they are."""
    water, machines = copy.copy(plant.waterway), [copy.copy(machine) for machine in plant.machines]
    for machine in machines:
        if machine.name not in names:
            machine.speed = 0.0
        elif not machine.faults & {"hand", "speed_stuck", "trip"}:
            machine.speed = machine.turns_at(machine.fastest)
            machine.blade = machine.impeller.angles[-1] if len(machine.impeller.angles) > 1 else machine.blade
    water.solve(machines, plant.time)
    return water, machines


def _given(plant, names):
    """Under a pressure target, at the head that is owed."""
    water, machines = _flat_out(plant, names)
    if plant.aim != "pressure":
        return water.flow
    head = plant.setpoint(plant.time) - water.suction_level
    return sum(machine.delivery(head) for machine in machines if machine.speed)


def _unmet(plant, water):
    if plant.aim == "flow":
        return water.flow < SHORT * plant.setpoint(plant.time)
    if water.consumers:
        on_curve = water.levels(plant.time)[1] + water.resistance * water.flow**2
        owed = plant.setpoint(plant.time) if plant.aim == "pressure" else on_curve
        return water.discharge_head - water.suction_level < SHORT * (owed - water.suction_level)
    storage = plant.station.storage
    well = storage.side == "suction"
    basin, load = (
        (water.source, ("inflow", water.inflow)) if well else (water.outlet, ("demand", water.demand))
    )
    room = (basin.volume_at(storage.levels[well]) - basin.volume_at(basin.level)) * (1 if well else -1)
    return water.flow < water._scaled(*load, plant.time) - room / WARNING


def _adds(plant, stopped, remaining):
    return _given(plant, {stopped, *remaining}) - _given(plant, remaining) > ADDS * plant.pump_flow


def leaves_duty_unmet(plant, stopped, remaining):
    return _unmet(plant, _flat_out(plant, remaining)[0]) and _adds(plant, stopped, remaining)


def consumers_short(plant, stopped, remaining):
    water, _ = _flat_out(plant, remaining)
    return (
        water.consumers
        and _given(plant, remaining) < SHORT * water.wanted
        and _adds(plant, stopped, remaining)
    )
