"""The judge of "never worse than the PLC alone". Both sides start from one state and move by the same step.

Every figure but the alarms is the plant's own truth, over the whole run:

- In charge: the share of the time for which the PLC followed the daemon.
- Alarms: every alarm that stood in any cycle's report.
- Spill: the water that went over the top of the well or tank.
- Low pressure: the seconds for which the discharge head lay under its target by more than 15 % of the lift
  from the suction level to that target.
- Undelivered: the water that consumers wanted and did not get, from the main or from an empty tank. For a
  flow target it is all that the pumps fell short by, whenever that was more than 2 %.
- Starts: every time that a motor was switched on, by either side.
- Energy: the electrical energy for each m³ pumped. Water left in a well, or stored in a tank or vessel, is
  thereby charged or credited at the run's own mean rate.

An ordinary duty passes if Pumpwright
- is in charge for at least 98 % of the time, with no alarm;
- spills no more than the PLC, to within one litre, and has no more low pressure, to within one cycle;
- makes at most 10 % more starts, with no rounding: where the PLC makes fewer than ten, one more fails;
- uses at most 2 % more energy;
- breaks no staging rule.

A run with a fault passes if spill, low pressure and undelivered water are each at most the PLC's, plus the
greater of 10 % of the PLC's and 10 s. For water, 10 s means that long at the flow concerned: the highest
inflow, demand or flow target while the fault lasts.

A run in which the controller raises an exception fails.
"""

import traceback
from typing import NamedTuple

from simulator.baselines import Twin
from simulator.trial import Trial
from tests.support.common_stations import Drawn, draw

IN_CHARGE, MORE_STARTS, MORE_ENERGY, LITRE = 0.98, 0.10, 0.02, 1e-3
FAULT_SHARE, FAULT_SECONDS = 0.10, 10.0


class Figures(NamedTuple):
    spill: float  # m³
    low_pressure: float  # s
    undelivered: float  # m³
    starts: int
    energy: float  # kWh
    pumped: float  # m³
    rules_broken: tuple[str, ...] = ()
    in_charge: float = 0.0
    alarms: tuple[str, ...] = ()

    @classmethod
    def of(cls, tally, alarms=()):
        plant = tally.site.plant
        supply = plant.waterway.spilt, tally.low_pressure, tally.undelivered
        effort = sum(tally.starts.values()), plant.energy / 3.6e6, plant.volume
        return cls(*supply, *effort, tuple(tally.rules_broken), tally.followed / plant.time, tuple(alarms))

    def energy_for(self, pumped):
        return self.energy * pumped / self.pumped if self.pumped else self.energy


class Verdict(NamedTuple):
    drawn: Drawn
    ours: Figures | None  # None if the controller crashed
    plc: Figures
    failures: dict[str, str]  # by criterion: the words for it

    @property
    def one_start_over(self):
        """A failure all the same, but one that may be only where the run happened to end."""
        return set(self.failures) == {"starts"} and self.ours.starts == self.plc.starts + 1


def on_an_ordinary_duty(ours, plc, cycle):
    baseline = plc.energy_for(ours.pumped)
    if ours.in_charge < IN_CHARGE:
        yield "in charge", f"in charge for {ours.in_charge:.1%} of the time"
    if ours.alarms:
        yield "alarm", f"raised {', '.join(ours.alarms)}"
    if ours.spill > plc.spill + LITRE:
        yield "spill", f"spilt {ours.spill:.3f} m³ against {plc.spill:.3f}"
    if ours.low_pressure > plc.low_pressure + cycle:
        yield "low pressure", f"low for {ours.low_pressure:.0f} s against {plc.low_pressure:.0f}"
    if ours.starts > (1 + MORE_STARTS) * plc.starts + 1e-9:
        yield "starts", f"{ours.starts} starts against {plc.starts}"
    if ours.energy > (1 + MORE_ENERGY) * baseline:
        yield "energy", f"{ours.energy:.4g} kWh against {baseline:.4g} for the same water"
    if ours.rules_broken:
        yield "staging rule", f"broke {ours.rules_broken[0]}"


def in_a_fault(ours, plc, flow):
    for name, unit, rate in (("spill", "m³", flow), ("low_pressure", "s", 1.0), ("undelivered", "m³", flow)):
        got, theirs = getattr(ours, name), getattr(plc, name)
        most = theirs + max(FAULT_SHARE * theirs, FAULT_SECONDS * rate)
        if got > most:
            name = name.replace("_", " ")
            yield name, f"{name} {got:.4g} {unit} against {theirs:.4g}, where {most:.4g} is allowed"


def under_the_plc(scenario):
    twin = Twin(scenario)
    twin.run(scenario.spec.duration)
    return Figures.of(twin.tally)


def under_pumpwright(scenario):
    trial = Trial(scenario)
    alarms = {alarm.id: None for _, report in trial.run() for alarm in report.alarms}
    return Figures.of(trial.tally, alarms)


def judged(seed):
    drawn = draw(seed)
    scenario = drawn.built()
    plc = under_the_plc(scenario)
    try:
        ours = under_pumpwright(scenario)
    except Exception:  # noqa: BLE001 (one crash must not hide the other runs)
        return Verdict(drawn, None, plc, {"crash": traceback.format_exc()})
    if drawn.fault:
        return Verdict(drawn, ours, plc, dict(in_a_fault(ours, plc, drawn.flow)))
    return Verdict(drawn, ours, plc, dict(on_an_ordinary_duty(ours, plc, scenario.station.settings.cycle)))
