"""Seeded stations of the commonest kinds, sized by the usual design rules, with a duty and maybe a fault.

Flows are in m³/h and heads in m. A station file holds what its owner would know. The scenario holds the
truth: worn pumps, another system curve, slip, damping and noise.
"""

import math
import random
from typing import NamedTuple

from tests.support.trials import scenario_of

CYCLES = 2800
KINDS = ("lift", "booster", "long_main", "supply")
_FAULTY = 0.4
_ANY_STATION = ("trip", "supply_dip", "inhibit", "blockage", "air_lock", "fail_to_start", "worn", "drift")
_PUMP_METERS = ["pump.flow", "pump.power"]


class Drawn(NamedTuple):
    seed: int
    kind: str
    variant: str
    fault: str | None  # None on an ordinary duty
    flow: float  # m³/s: the highest inflow, demand or flow target while the fault lasts
    station: dict
    scenario: dict

    def built(self):
        return scenario_of(self.station, self.scenario)


def draw(seed):
    luck, kind = random.Random(f"station {seed}"), KINDS[seed % len(KINDS)]
    design = _Design(luck)
    variant = getattr(design, kind)()
    design.wear()
    fault = design.fault() if luck.random() < _FAULTY else None
    scenario = {"version": 1, "seed": seed, "duration": design.duration, "plant": design.plant}
    scenario["faults"] = design.faults
    return Drawn(seed, kind, variant, fault, design.flow_concerned() / 3600, design.file(), scenario)


def _tidy(value):
    return float(f"{value:.5g}")


class _Design:
    def __init__(self, luck):
        self.luck, self.between, self.one_of = luck, luck.uniform, luck.choice
        self.station = {"models": {}, "pumps": {}, "limits": {"min_suction_level": 0.5}}
        self.plant, self.faults = {"noise": self.one_of([0.1, 0.2, 0.3, 0.5])}, []
        self.absent = ["discharge_level", "setpoint"]
        self.most_wear, self.overload = 5.0, None

    def chance(self, share):
        return self.luck.random() < share

    def size(self, low, high):
        return math.exp(self.between(math.log(low), math.log(high)))

    def lift(self):
        between, count, drives = self.between, self.one_of([2, 2, 3]), self.chance(0.4)
        flow, head, shut_off = self.size(30, 600), between(8, 30), between(1.2, 1.45)
        self.pumps(flow, head, shut_off, count if drives else 0, 0 if drives else count)
        period, band = self.one_of([360, 450, 600]), between(0.3, 0.6)
        self.control(1 if flow < 60 else 2, self.one_of([1, 2, 5]))
        # The usual rule: a pump's flow for a quarter of the shortest cycle lies between start and stop.
        level = self.well(flow / 3600 * period / 4 / (2 * band), band, between(0.9, 1.6))
        # In shares of the best point. One pump alone stays in its band, and one pump is standby.
        alone = between(0.9, 1.1) if count == 2 else between(1.05, 1.15)
        droop, reached = shut_off - 1, shut_off - (shut_off - 1) * alone**2
        static = reached * (between(0.5, 0.85) if count == 2 else between(0.75, 0.9))
        friction = (reached - static) / alone**2
        duty = flow * math.sqrt((shut_off - static) / (friction + droop / (count - 1) ** 2))
        self.system(level + static * head, friction * head / flow**2)
        self.staging(self.one_of([20, 30, 60]), self.one_of([30, 60, 120]), self.one_of([5, 10]), 15)
        self.plant |= {"start_delay": between(0.5, 3), "ramp": self.one_of([10, 20])}
        self.plant["damping"] = {"suction_level": self.one_of([0, 2, 5])}
        self.load("inflow", self.wandering(0.1 * duty, between(0.3, 0.85) * duty))
        self.station["limits"]["max_discharge_head"] = _tidy(level + 1.6 * head)
        if self.chance(0.5):
            self.main(between(50, 450), duty, between(0.8, 1.5), head)
        only_level = self.chance(0.6)
        self.absent += ["flow", "discharge_head", *_PUMP_METERS] if only_level else ["pump.flow"]
        self.overload = "storm", 100 * between(1.0, 1.5) * duty
        return f"{'variable' if drives else 'fixed'}{', level only' * only_level}"

    def booster(self):
        between, count = self.between, self.one_of([2, 3, 3, 4])
        flow, head, suction = self.size(10, 120), between(30, 65), between(5, 30)
        self.pumps(flow, head, between(1.18, 1.4), count, 0)
        if jockey := self.chance(0.25):
            self.model("jockey", flow * between(0.15, 0.25), head, between(1.25, 1.4))
            self.station["pumps"]["J"] = self.pump("jockey", drive=True)
        lift, peak = head * between(0.8, 0.95), max(count - 1, 1.5) * flow
        self.control(1, self.one_of([3, 5, 10]), kind="pressure", value=round(suction + lift, 1))
        self.staging(self.one_of([20, 30, 60]), self.one_of([10, 20, 30]), self.one_of([3, 5, 10]), 30)
        self.station["limits"] = {"min_suction_level": 2, "max_discharge_head": _tidy(suction + 1.6 * head)}
        volume, precharge = flow / 3600 * self.size(20, 120), (suction + lift) * between(0.7, 0.85)
        self.plant |= {
            "suction_level": self.wandering(suction - 1, suction + 1),
            "static_head": _tidy(suction + 0.7 * lift),
            "resistance": _tidy(0.1 * lift / peak**2),
            "vessel": {"volume": _tidy(volume), "precharge": _tidy(precharge)},
            "start_delay": between(0.3, 1.5),
            "ramp": self.one_of([20, 30]),
            "damping": {"discharge_head": self.one_of([0, 0.5, 1]), "flow": self.one_of([0, 2, 5])},
        }
        demand = self.wandering(0.25 * flow, between(0.5, 0.95) * peak)
        if night := self.chance(0.6):
            first, trickle = self.one_of([2, 3, 4]), self.one_of([0, 0.01, 0.03, 0.08]) * flow
            for point in demand["points"][first : first + 4]:
                point[1] = _tidy(trickle * between(0.5, 1.5))
        self.load("demand", demand)
        metered = self.chance(0.5)
        self.absent += ["pump.flow", *["flow"] * (not metered), *["pump.power"] * self.chance(0.5)]
        self.overload = "hydrant", 100 * between(0.8, 1.1) * count * flow
        return f"{'metered' if metered else 'no meter'}{', jockey' * jockey}{', night' * night}"

    def long_main(self):
        between, count = self.between, self.one_of([2, 3, 3, 4])
        flow, length, velocity = self.size(150, 1200), between(3000, 12000), between(0.8, 1.4)
        duty, static = (count - 1) * flow, between(20, 60)
        diameter = math.sqrt(duty / 3600 / velocity * 4 / math.pi)
        friction = between(0.015, 0.02) * length / diameter * velocity**2 / (2 * 9.81)
        head = (static + friction) * between(1.03, 1.1)
        self.pumps(flow, head, between(1.2, 1.4), count, 0)
        self.control(self.one_of([2, 3]), self.one_of([0.5, 1]))
        self.staging(self.one_of([300, 600]), self.one_of([180, 300, 600]), self.one_of([30, 60]), 4)
        self.main(length, duty, velocity, head)
        self.plant |= {"start_delay": between(2, 10), "ramp": self.one_of([2, 3])}
        self.plant["damping"] = {"flow": between(10, 30), "discharge_head": self.one_of([0, 1, 2])}
        if vessel := self.chance(0.5):
            volume = between(0.01, 0.025) * length * math.pi * diameter**2 / 4
            self.plant["vessel"] = {"volume": _tidy(volume), "precharge": _tidy(0.5 * static)}
            self.plant["vessel"]["flow_meter"] = self.one_of(["upstream", "downstream"])
        elif self.chance(0.5):
            self.plant["valve_travel"] = self.one_of([20, 30, 45])
        if on_level := self.chance(0.5):
            band = between(0.4, 0.8)
            level = self.well(flow / 3600 * between(300, 700) / band, band, between(1.2, 2))
            self.load("inflow", self.wandering(0.5 * flow, 0.95 * duty, 4))
            self.overload = "storm", 100 * between(1.05, 1.4) * duty
        else:
            level = self.plant["suction_level"] = 3
            self.flow_target(0.7 * flow, duty)
        self.system(level + static, friction / duty**2)
        self.absent += self.one_of([_PUMP_METERS, ["pump.flow"]])
        return f"{'level' if on_level else 'flow'}{', vessel' * vessel}"

    def supply(self):
        between, count = self.between, self.one_of([3, 3, 4])
        flow, head, flat, mixed = self.size(100, 3000), between(35, 110), self.chance(0.25), self.chance(0.3)
        fixed, duty = (count - 2) * mixed, (count - 1) * flow
        self.pumps(flow, head, between(1.08, 1.14) if flat else between(1.2, 1.4), count - fixed, fixed)
        self.most_wear = 2.0 if flat else 5.0
        aim = self.one_of(["flow", "pressure", "level"])
        self.control({"flow": 5, "pressure": 2, "level": 10}[aim], self.one_of([1, 2]))
        self.staging(self.one_of([300, 600, 900]), self.one_of([180, 300, 600]), self.one_of([20, 30, 60]), 4)
        self.plant |= {"suction_level": self.wandering(2.5, 3.5, 3), "start_delay": between(2, 10)}
        self.plant["damping"] = {"flow": self.one_of([0, 3, 10]), "discharge_head": self.one_of([0, 1])}
        self.plant["valve_travel"] = self.one_of([0, 0, 10, 20])
        self.station["limits"]["max_discharge_head"] = _tidy(3 + 1.5 * head)
        # A fixed pump must not run out at the lowest head, so its station has less friction and less margin.
        lift = head * (between(0.96, 0.99) if flat or mixed else between(0.88, 0.97))
        static = lift * (between(0.93, 0.97) if flat else between(0.8 if mixed else 0.6, 0.9))
        resistance = (lift - static) / duty**2
        if aim == "flow":
            self.flow_target(0.7 * flow, 0.95 * duty)
            self.system(3 + static, resistance)
        elif aim == "pressure":
            self.station["control"]["target"] = {"kind": "pressure", "value": round(3 + lift, 1)}
            self.station["limits"]["min_running"] = 1
            self.plant |= {"static_head": _tidy(3 + 0.75 * lift), "resistance": _tidy(0.15 * lift / duty**2)}
            self.load("demand", self.wandering(0.5 * flow, 0.9 * duty, 4))
            self.overload = "hydrant", 100 * between(0.85, 1.05) * count * flow
        else:
            top, area = round(3 + static, 1), _tidy(duty * between(0.3, 1))
            volume = [[top - 3, 0], [top + 1.5, 4.5 * area]]
            self.station["storage"] = {
                "side": "discharge",
                "levels": [top - 2.5, top + 1.2],
                "volume": volume,
            }
            self.station["control"]["target"] = {
                "kind": "level",
                "value": top,
                "band": self.one_of([0.3, 0.5]),
            }
            self.system(None, resistance)
            self.absent.remove("discharge_level")
            self.load("demand", self.wandering(0.3 * flow, 0.9 * duty, 5))
            self.overload = "burst", 100 * between(1.0, 1.3) * duty
        self.absent += self.one_of([[], ["pump.flow"], _PUMP_METERS])
        return f"{'tank' if aim == 'level' else aim}{', flat' * flat}{', mixed' * mixed}"

    def model(self, name, flow, head, shut_off):
        best = min(0.5 + 0.05 * math.log(flow) + self.between(-0.04, 0.02), 0.89)
        shares = [0.4, 0.55, 0.7, 0.85, 1, 1.15, 1.3]
        shares = [*[0.1, 0.25] * self.chance(0.4), *shares, *[1.45] * self.chance(0.4)]
        heads = [[_tidy(x * flow), _tidy(head * (shut_off - (shut_off - 1) * x * x))] for x in shares]
        efficiencies = [[_tidy(x * flow), _tidy(100 * best * x * (2 - x))] for x in shares]
        most = max(q * h * 9.81 / 36 / e for (q, h), (_, e) in zip(heads, efficiencies, strict=True))
        self.station["models"][name] = {
            "head": {"points": heads},
            "efficiency": {"points": efficiencies},
            "motor": {"rated_power": _tidy(most * self.between(1.1, 1.25)), "efficiency": 93},
        }

    def pump(self, model, drive):
        return {"model": model} | (
            {"drive": {"speed": [self.slowest, 1.0], "efficiency": 97}} if drive else {}
        )

    def pumps(self, flow, head, shut_off, drives, fixed):
        self.model("main", flow, head, shut_off)
        self.slowest = self.one_of([0.5, 0.6, 0.6, 0.7])
        self.station["pumps"] = {f"P{n + 1}": self.pump("main", n < drives) for n in range(drives + fixed)}
        if drives:
            self.plant["slip"] = self.one_of([0, 0, 0.5, 1, 2])

    def control(self, cycle, ramp, **target):
        self.cycle, self.duration = cycle, cycle * CYCLES
        self.station["control"] = {"mode": "control", "cycle": cycle, "ramp": ramp, "target": target}
        if self.chance(0.8):
            self.station["control"]["resume_after"] = self.one_of([60, 120, 300])

    def staging(self, min_run, min_off, start_gap, starts):
        self.station["staging"] = {"min_run": min_run, "min_off": min_off, "start_gap": start_gap}
        self.station["staging"]["starts_per_hour"] = round(starts * self.one_of([0.8, 1, 1.4]))

    def well(self, area, band, freeboard):
        """Returns the level that it is held at."""
        level, band = round(0.9 + band, 2), round(band, 2)
        high = round(level + band + freeboard, 2)
        volume = [[0, 0], [high + 0.4, _tidy(area * (high + 0.4))]]
        self.station["storage"] = {"side": "suction", "levels": [0.6, high], "volume": volume}
        self.station["control"]["target"] = {"kind": "level", "value": level, "band": band}
        return level

    def system(self, static, resistance):
        """The file's curve is a little off the true one."""
        self.plant["resistance"] = _tidy(resistance)
        self.station["system"] = {"resistance": _tidy(resistance * self.between(0.8, 1.2))}
        if static is not None:
            self.plant["static_head"] = _tidy(static)
            self.station["system"]["static_head"] = _tidy(static * self.between(0.98, 1.02))

    def main(self, length, flow, velocity, head):
        diameter = math.sqrt(flow / 3600 / velocity * 4 / math.pi)
        wave_speed = self.one_of([400, 1000, 1000, 1150])  # plastic, iron or steel
        self.plant["main"] = {"length": round(length), "diameter": _tidy(diameter), "wave_speed": wave_speed}
        # The limit leaves room for the surge of an ordinary stop.
        self.station["limits"]["max_discharge_head"] = _tidy(2.2 * head + 20)

    def wandering(self, low, high, legs=8):
        """Straight between values at random, in this many legs to the run."""
        values = [_tidy(self.between(low, high)) for _ in range(legs + 2)]  # one beyond the end
        return {"points": [[self.duration / 3600 * n / legs, value] for n, value in enumerate(values)]}

    def load(self, name, profile):
        self.loaded, self.profile = name, profile["points"]
        self.plant[name] = profile

    def flow_target(self, low, high):
        values, hours = [_tidy(self.between(low, high)) for _ in range(3)], self.duration / 3600
        target = self.station["control"]["target"] = {"kind": "flow", "value": values[0]}
        self.profile = [[0, values[0]], [hours, values[0]]]
        if self.chance(0.6):  # an operator changes it twice
            target |= {"value": "setpoint", "range": [0, _tidy(1.2 * high)]}
            self.absent.remove("setpoint")
            steps = [[hours * (n + end) / 3, value] for n, value in enumerate(values) for end in (0, 0.999)]
            self.load("setpoint", {"points": [*steps, [2 * hours, values[-1]]]})

    def wear(self):
        """With the data sheet's own tolerance, so that a pump may also be a little better than its curves."""
        between = self.between
        self.plant["pumps"] = {
            name: {"head": _tidy(between(-1, 0.25) * self.most_wear), "efficiency": _tidy(between(-5, 1))}
            for name in self.station["pumps"]
        }

    def fault(self):
        between, pumps = self.between, self.station["pumps"]
        drives = ("speed_cap", "bypass") * ("drive" in pumps["P1"])
        name = self.one_of([*_ANY_STATION, "supply_dip", *drives, *(self.overload or ())[:1] * 2])
        fault = {"kind": name, "at": round(between(0.15, 0.5) * self.duration)}
        if name == "worn":
            self.plant["pumps"]["P1"]["head"] = _tidy(-between(8, 15))
            return name
        if name in ("trip", "bypass", "blockage", "air_lock"):
            # Early, and on the first pump, so that it strikes both sides while they still run the same pumps.
            fault |= {"pump": "P1", "at": round(between(30, 90) * self.cycle)}
            fault |= {"value": self.one_of([0, 30, 60])} if name == "blockage" else {}
        elif name in ("inhibit", "fail_to_start"):
            fault |= {"pump": self.one_of(["P1", "P2"]), "at": 0}
        elif name == "supply_dip":
            fault["lasts"] = max(self.one_of([2, 6, 30, 120]), self.cycle)
        elif name == "speed_cap":
            fault |= {"value": _tidy(between(0.82, 0.95)), "lasts": round(between(0.2, 0.5) * self.duration)}
        elif name == "drift":
            held = f"{self.station['storage']['side']}_level" if "storage" in self.station else "flow"
            fitted = [signal for signal in ("flow", "discharge_head") if signal not in self.absent]
            fault["signal"] = self.one_of(fitted or [held])
            error = between(10, 25) if fault["signal"] == "flow" else between(4, 10)
            fault |= {"value": _tidy(error * self.one_of([-1, 1])), "over": round(0.2 * self.duration)}
        else:
            fault |= {"kind": self.loaded, "lasts": round(between(0.1, 0.25) * self.duration)}
            usual = max(self._loads(fault))
            fault["value"] = _tidy(max(self.overload[1] / max(usual, 1e-3), 120))
            if usual < 0.02 * self.overload[1] / 100:  # at night there is nothing to multiply
                fault["at"] = 60
                fault["value"] = _tidy(max(self.overload[1] / max(self._loads(fault)), 120))
        self.faults.append(fault)
        return name

    def _loads(self, fault):
        start = fault.get("at", 0)
        end = min(start + fault.get("lasts", math.inf), self.duration)
        for hour in (start / 3600 + (end - start) / 3600 * n / 100 for n in range(100)):
            after = next(n for n, point in enumerate(self.profile) if point[0] > hour)
            (t0, q0), (t1, q1) = self.profile[after - 1 : after + 1]
            yield q0 + (q1 - q0) * (hour - t0) / (t1 - t0)

    def flow_concerned(self):
        fault = self.faults[0] if self.faults else {}
        return max(self._loads(fault)) * (
            fault["value"] / 100 if fault.get("kind") in ("inflow", "demand") else 1
        )

    def file(self):
        return {
            "version": 1,
            "station": "drawn",
            "units": {"flow": "m3/h", "head": "m", "power": "kW"},
            **self.station,
            "devices": {"plc": {"protocol": "s7", "host": "127.0.0.1"}},
            "block": {"device": "plc", "status": "DB10.DBB0", "command": "DB11.DBB0", "absent": self.absent},
        }
