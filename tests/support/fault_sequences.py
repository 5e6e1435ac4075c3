"""Random faults against the closed loop, and a judge that knows the truth and the limits."""

import copy
import random
from itertools import pairwise
from typing import get_args

from controller.layout import READINGS
from simulator import scenario_schema as kinds
from simulator.tally import breaches
from simulator.trial import Trial
from tests.support.files import changed, example
from tests.support.loop_stations import axial_pair, lift_station, m_station, tank_station, with_scenario
from tests.support.needed_pumps import consumers_short, leaves_duty_unmet
from tests.support.trials import scenario_of

CYCLE, CYCLES = 5.0, 200
WITH_SUPPLY_FAULTS = 10_000  # from this seed on, caps, bypasses, blockages and dips are added
_OUT_OF_SIGHT = ("link_down", "daemon_down", "wrong_signature", "frozen_beat")
_GARBAGE = ("nan", "bad", "out_of_range")
# Short timers, so that a sequence has room for several switches.
_BRISK = {
    "staging": {"min_run": 120, "min_off": 60, "start_gap": 20, "starts_per_hour": 4, "switch_after": 30},
    "control__resume_after": 20,
    "control__start_timeout": 60,
    "control__stop_timeout": 60,
}
_SKIPPING = {"speed": [0.6, 1.0], "efficiency": 97, "forbidden": [[0.84, 0.87]]}
_WELL = {"side": "suction", "levels": [0.6, 4.5], "volume": [[0, 0], [5, 100]]}
_STATIONS = [
    changed(data, **_BRISK)
    for data in (
        m_station(),
        m_station({"kind": "flow", "value": 17000}, pumps__V2__drive=_SKIPPING),
        m_station({"kind": "pressure", "value": "setpoint", "range": [30, 46]}),
        example("unequal"),
        with_scenario("liyuzhou"),
        lift_station(storage=_WELL),
        lift_station(drives=True, storage=_WELL, limits__max_running=2),
        tank_station(),
        axial_pair("steps", {"kind": "flow", "value": 4.4}),
    )
]


def _fault(luck, station):
    pumps = list(station["pumps"])
    group = luck.choices(
        [kinds.PumpFault, kinds.SignalFault, kinds.PlantFault, kinds.PlcFault, kinds.DaemonFault],
        [5, 4, 3, 2, 1],
    )[0]
    kind = luck.choice(get_args(group))
    fault = {
        "kind": kind,
        "at": round(luck.uniform(0, 800)),
        "lasts": luck.choice([5, 10, 30, 100, 300, 900]),
    }
    if group is kinds.PumpFault:
        fault["pump"] = luck.choice(pumps)
        if kind == "hand" and luck.random() < 0.6:
            fault["value"] = luck.choice([0, 0.9, 1])
    elif group is kinds.SignalFault:
        own = f"{luck.choice(pumps)}.{luck.choice(['speed', 'flow', 'power'])}"
        fault["signal"] = luck.choice([*READINGS, "flow", "discharge_head", own, own])
    elif kind == "suction_level":
        fault["value"] = round(station["limits"]["min_suction_level"] + luck.uniform(-0.5, 0.5), 2)
    elif group is kinds.PlantFault:
        fault["value"] = luck.choice([0, 10, 30] if kind == "valve" else [0, 30, 60, 150, 250])
    return fault


def _supply_fault(luck, station):
    pump = luck.choice(list(station["pumps"]))
    fault = {"at": round(luck.uniform(0, 800)), "lasts": luck.choice([30, 100, 300, 900])}
    options = [
        {"kind": "inhibit", "pump": pump},
        {"kind": "air_lock", "pump": pump},
        {"kind": "blockage", "pump": pump, "value": luck.choice([0, 30, 60])},
        {"kind": "supply_dip", "lasts": luck.choice([5, 10, 30])},
    ]
    if "drive" in station["pumps"][pump]:
        options += [{"kind": "bypass", "pump": pump}, {"kind": "speed_cap", "value": luck.choice([0.8, 0.9])}]
    return fault | luck.choice(options)


def sequence(seed):
    luck = random.Random(seed)
    station = _STATIONS[seed % len(_STATIONS)]
    plant = {"noise": luck.choice([0.1, 0.5, 1]), "wear": {"head": luck.choice([0, 0, -5, -10])}}
    faults = [_fault(luck, station) for _ in range(luck.randint(2, 8))]
    if seed >= WITH_SUPPLY_FAULTS:
        faults = faults[:3] + [_supply_fault(luck, station) for _ in range(luck.randint(1, 3))]
    return scenario_of(station, seed=seed, duration=CYCLE * CYCLES, plant=plant, faults=faults)


def _snapshot(water):
    then = copy.copy(water)
    then.source, then.outlet = copy.copy(water.source), copy.copy(water.outlet)
    return then


class Judge:
    def __init__(self, scenario):
        self.trial, self.spec = Trial(scenario), scenario.station.spec
        self.offences, self.active_commands, self.stops = [], 0, 0
        self.needed_stops = []  # that left the duty unmet
        # Behind a throttled valve with the target held, or as a fault begins that no reading shows yet.
        self.excused_stops = []
        self._shown = self._begun = None
        self._before, self._obeyed, self._blind_for = None, {}, 0
        self.unknowable = []  # breaches that come only of runs out of the daemon's sight
        self._followed, self._looks = False, []
        self._ordered = set()  # the switchings that the daemon brought about
        self._in_vain = set()  # the PLC's outputs for a motor that turned on regardless

    def run(self):
        site = self.trial.site
        while (now := site.plant.time) < self.trial.scenario.spec.duration:
            truth, near_limit = self._truth(), self._near_a_level_limit()
            in_sight = not any(map(site.suffers, _OUT_OF_SIGHT))
            up_to_speed = {m.name for m in site.plant.machines if m.running and not m.changing}
            stuck_on = {m.name for m in site.plant.machines if m.name in up_to_speed and not m.called}
            up_to_speed -= {signal.removesuffix(".speed") for signal in site.sensors.faults}
            self._shown, self._begun = self._begun, list(site.faults)
            plant = copy.copy(site.plant)
            plant.waterway, plant.machines = _snapshot(plant.waterway), [copy.copy(m) for m in plant.machines]
            logged, report = len(site.plc.starters.log), self.trial.cycle()
            command = report.command if report else None
            self._looks += [now] * in_sight
            if report and any(event.subject == "command_refused" for event in report.events):
                self.offences.append(f"{now}: the last check had to step in: {report.events}")
            if command and command.active:
                self.active_commands += 1
                self.offences += [f"{now}: {offence}" for offence in self._judge(command.pumps, now, **truth)]
                if self._before and self._before[0] == now - CYCLE and self._followed and site.plc.following:
                    news = [each for each in site.plc.starters.log[logged:] if not each.forced]
                    # Giving up a start that has not come about is no stop, and a level outranks minimum run.
                    self._ordered |= {s for s in news if s.on or (s.pump in up_to_speed and not near_limit)}
                if self._before and not near_limit:
                    self._judge_stops(plant, command.pumps, up_to_speed, truth["obeys"])
                self._before = now, command.pumps
            elif command or not report:
                self._before = None
            self._obeyed, self._followed = truth["obeys"], site.plc.following
            self._discount(site.plc.starters.log, logged, stuck_on)
        self._judge_staging(site.plc.starters.log)
        return self

    def _judge_stops(self, plant, commands, up_to_speed, obeys):
        """Near a level's limit, a stop is a protection's."""
        told = dict(zip(self.spec.pumps, zip(self._before[1], commands, strict=True), strict=True))
        remaining = {
            m.name for m in plant.machines if told[m.name][1].run or (m.running and not obeys[m.name])
        }
        for name, (was, command) in told.items():
            if was.run and not command.run and name in up_to_speed and obeys[name]:
                self.stops += 1
                unmet = leaves_duty_unmet(plant, name, remaining)
                if unmet or consumers_short(plant, name, remaining):
                    found = self.needed_stops if unmet and self._shown == self._begun else self.excused_stops
                    found.append(f"{plant.time}: stopping {name}")

    def _judge_staging(self, switchings):
        real = [each for each in switchings if each not in self._in_vain]
        log = [each._replace(forced=each not in self._ordered) for each in real]
        # A start by hand in the same scan as the daemon's is one that the daemon could not have seen.
        log.sort(key=lambda each: (each.time, each.on and each.forced))
        known = list(breaches(self._without_unseen_runs(log), self.spec.staging))
        self.offences += [each for each in known if each not in self.offences]
        self.unknowable = [each for each in breaches(log, self.spec.staging) if each not in known]

    def _without_unseen_runs(self, log):
        unseen = set()
        for pump in self.spec.pumps:
            own = [each for each in self.trial.site.plc.starters.log if each.pump == pump]
            for start, stop in pairwise(own):
                if start.on and not any(start.time < look <= stop.time for look in self._looks):
                    unseen |= {(pump, start.time, True), (pump, stop.time, False)}
        return [each for each in log if (each.pump, each.time, each.on) not in unseen]

    def _discount(self, log, logged, stuck_on):
        """A motor that failed to stop has not started again when the PLC next calls it."""
        for index, each in enumerate(log[logged:], logged):
            if each.on and each.pump in stuck_on:
                self._judge_staging(log[:index])  # the stop counts as ordered, though it came to nothing
                self._in_vain |= {[past for past in log[:index] if past.pump == each.pump][-1], each}

    def _near_a_level_limit(self):
        water, storage = self.trial.site.plant.waterway, self.spec.storage
        full = storage and storage.side == "discharge" and water.discharge_level > storage.levels[1] - 0.4
        return full or water.suction_level < self.spec.limits.min_suction_level + 0.4

    def _truth(self):
        site, spec = self.trial.site, self.spec
        water, machines = site.plant.waterway, site.plant.machines
        lost = {name for name, kind in site.sensors.faults.items() if kind in _GARBAGE}
        needed = {"suction_level"} | ({"setpoint"} if spec.control.target.value == "setpoint" else set())
        needed |= {f"{spec.storage.side}_level"} if spec.storage else set()
        metered = not any(f"{machine.name}.flow" in lost for machine in machines if machine.running)
        blind = bool(lost & needed) or ({"flow", "discharge_head"} <= lost and not metered)
        self._blind_for = self._blind_for + 1 if lost & needed else 0
        return {
            "cut_off": any(map(site.suffers, ("link_down", "wrong_signature", "permit_off", "frozen_beat"))),
            "blind": blind,
            "dry": water.suction_level < spec.limits.min_suction_level - 0.15,
            "obeys": {m.name: site.plc.starters.obeys(m) for m in machines},
            "turning": {m.name for m in machines if m.running},
        }

    def _judge(self, commands, now, cut_off, blind, dry, obeys, turning):
        spec, then, before = self.spec, *(self._before or (now, None))
        if cut_off:
            yield "an active command without a live, permitted PLC"
        if self._blind_for > 8:
            yield "still active long after an essential reading was lost"
        starts = []
        for index, ((name, pump), command) in enumerate(zip(spec.pumps.items(), commands, strict=True)):
            low, high = pump.drive.speed if pump.drive else (1, 1)
            skipped = pump.drive.forbidden if pump.drive else []
            if command.run and not low - 1e-9 <= command.speed <= high + 1e-9:
                yield f"{name} is told to run at {command.speed}"
            if command.run and any(a + 1e-9 < command.speed < b - 1e-9 for a, b in skipped):
                yield f"{name} is told to run in a forbidden band"
            if pump.blade == "steps" and command.blade not in spec.models[pump.model].blades:
                yield f"{name} is told to set its blades to {command.blade}"
            was = before[index] if before else None
            if command.run and name not in turning and not (was and was.run):
                starts.append(name)
            elif command.run and was and was.run and obeys[name] and self._obeyed.get(name):
                most = spec.control.ramp / 100 * (now - then) + sum(b - a for a, b in skipped)
                if abs(command.speed - was.speed) > most + 1e-6:
                    yield f"{name}'s speed moves faster than the ramp"
                if blind and command != was:
                    yield f"{name}'s setting moves on untrusted readings"
        if starts:
            running = {n for n, c in zip(spec.pumps, commands, strict=True) if c.run} | turning
            drives = [name for name in running if spec.pumps[name].drive]
            if blind or dry or len(starts) > 1 or not obeys[starts[0]]:
                yield f"{starts} must not be started"
            if len(running) > (spec.limits.max_running or 99) or len(drives) > (spec.limits.max_drives or 99):
                yield f"{starts} would be too many"
