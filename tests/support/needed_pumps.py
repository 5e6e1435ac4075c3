"""Whether a stop leaves the duty unmet, by the plant's true curves and faults at that moment.

A stop offends if, with the remaining pumps flat out,
- a flow target or the consumers would get under 97 % of their due, or
- the well would be over its top, or the tank under its minimum, within a minute,
and the stopped pump would have added at least 3 % of one pump's flow.
"""

import copy

SHORT, ADDS, WARNING = 0.97, 0.03, 60.0


def _most(plant, names):
    """The steady flow with these flat out, and any that nobody commands as they are."""
    water, machines = copy.copy(plant.waterway), [copy.copy(machine) for machine in plant.machines]
    for machine in machines:
        if machine.name not in names:
            machine.speed = 0.0
        elif not machine.faults & {"hand", "speed_stuck", "trip"}:
            machine.speed = machine.turns_at(machine.fastest)
            machine.blade = machine.impeller.angles[-1] if len(machine.impeller.angles) > 1 else machine.blade
    water.solve(machines, plant.time)
    if plant.aim == "pressure":  # at the head that they are owed
        head = plant.setpoint(plant.time) - water.suction_level
        return sum(machine.delivery(head) for machine in machines if machine.speed), water
    return water.flow, water


def _due(plant, water):
    if plant.aim == "flow":
        return SHORT * plant.setpoint(plant.time)
    if water.consumers:
        return SHORT * water.wanted
    storage = plant.station.storage
    well = storage.side == "suction"
    basin, load = (
        (water.source, ("inflow", water.inflow)) if well else (water.outlet, ("demand", water.demand))
    )
    room = (basin.volume_at(storage.levels[well]) - basin.volume_at(basin.level)) * (1 if well else -1)
    return water._scaled(*load, plant.time) - room / WARNING


def leaves_duty_unmet(plant, stopped, remaining):
    without, water = _most(plant, remaining)
    with_it, _ = _most(plant, {stopped, *remaining})
    return without < _due(plant, water) and with_it - without > ADDS * plant.pump_flow
