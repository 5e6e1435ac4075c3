"""The documented physics written out plainly, sharing no code with the controller. Units: m³/s, m, kW."""

import itertools
from functools import partial

import numpy as np
from scipy.interpolate import PchipInterpolator
from scipy.optimize import brentq, minimize_scalar

WEIGHT = 9.80665  # kN/m³


def poly(coefficients, x):
    total = 0
    for coefficient in reversed(coefficients):
        total = total * x + float(coefficient)
    return total


def curve(spec):
    if not isinstance(spec, dict):
        return lambda x: spec + 0 * x
    if "poly" in spec:
        return lambda x: poly(spec["poly"], x)
    xs, ys = np.array(spec["points"]).T
    spline = PchipInterpolator(xs, ys)
    return lambda x: spline(np.clip(x, xs[0], xs[-1]))


def surface(c, q, h):
    terms = [1, q, h, q * q, q * h, h * h, q * q * q, q * q * h, q * h * h, h * h * h]
    return sum(coefficient * term for coefficient, term in zip(c, terms, strict=False) if coefficient)


class Curves:
    """One model at one listed angle."""

    def __init__(self, spec, band):
        self.head = curve(spec["head"])
        self.npsh = curve(spec["npsh"]) if "npsh" in spec else None
        self.low, self.high = spec["flow_range"]
        if "efficiency" in spec:
            percent = curve(spec["efficiency"])
            self.eta = lambda x: percent(x) / 100
        else:
            shaft = curve(spec["power"])
            self.eta = lambda x: WEIGHT * x * self.head(x) / shaft(x)
        bounds, options = (self.low, self.high), {"xatol": 1e-10}
        self.best = minimize_scalar(lambda x: -self.eta(x), bounds=bounds, options=options).x
        self.best_eta = float(self.eta(self.best))
        crest = minimize_scalar(lambda x: -self.head(x), bounds=bounds, options=options).x
        # The product finds a hump's crest to within a step of its grid, so stay that far to the right.
        self.low = crest + (self.high - self.low) / 16000 if crest > self.low * 1.00001 else self.low
        left, right = (band or {"bep": [70, 120]})["bep"]
        self.band = max(self.best * left / 100, self.low), min(self.best * right / 100, self.high)


class Blend:
    """Between two listed angles: points at the same place in the two flow ranges, mixed."""

    def __init__(self, a, b, share):
        def mix(one, other):
            return (1 - share) * one + share * other

        def mixed(name):
            def value(x):
                place = (x - self.low) / (self.high - self.low)
                return mix(*(getattr(c, name)(c.low + place * (c.high - c.low)) for c in (a, b)))

            return value

        self.low, self.high = mix(a.low, b.low), mix(a.high, b.high)
        self.best, self.best_eta = mix(a.best, b.best), mix(a.best_eta, b.best_eta)
        self.band = mix(a.band[0], b.band[0]), mix(a.band[1], b.band[1])
        self.head, self.eta, self.npsh = mixed("head"), mixed("eta"), a.npsh and mixed("npsh")


class Pump:
    def __init__(self, station, name):
        self.name, self.spec = name, station["pumps"][name]
        self.model = station["models"][self.spec["model"]]
        self.drive, self.loss = self.spec.get("drive"), self.spec.get("branch_loss", 0)
        self.surface = self.model.get("surface")
        self.forced = None  # or "on" or "off"
        listed = {} if self.surface else self.model.get("blades", {None: self.model})
        self.listed = {angle: Curves(spec, self.model.get("band")) for angle, spec in listed.items()}
        edges = [1, 1]
        if self.drive:
            low, high = self.drive["speed"]
            edges = [low, *(edge for band in self.drive.get("forbidden", []) for edge in band), high]
        self.speed_ranges = list(zip(edges[::2], edges[1::2], strict=True))

    def angles(self, between=0):
        blade = self.spec.get("blade")
        if blade == "continuous":
            listed = sorted(self.listed)
            return np.linspace(listed[0], listed[-1], (len(listed) - 1) * (between + 1) + 1).tolist()
        return list(self.listed) if blade == "steps" else [blade]

    def curves(self, angle):
        if angle in self.listed:
            return self.listed[angle]
        low, high = max(a for a in self.listed if a < angle), min(a for a in self.listed if a > angle)
        return Blend(self.listed[low], self.listed[high], (angle - low) / (high - low))

    def moody(self, c, speed):
        return (1 - (1 - c.best_eta) * speed ** -self.model.get("moody_exponent", 0.1)) / c.best_eta

    def train(self, load):
        motor = curve(self.model["motor"]["efficiency"])(load) / 100
        return motor * (curve(self.drive["efficiency"])(load) / 100 if self.drive else 1)

    def load_and_power(self, c, x, speed):
        shaft = WEIGHT * speed**3 * x * c.head(x) / (c.eta(x) * self.moody(c, speed))
        output = shaft / (self.model.get("transmission_efficiency", 100) / 100)
        load = output / self.model["motor"]["rated_power"]
        return load, output / self.train(load)

    def npsh_allowed(self, level):
        return (level + 10.09 - self.spec.get("elevation", 0)) / 1.1

    def speed_at(self, c, x, head):
        if self.surface:
            return surface(self.surface["speed"], x, head + self.loss * x * x) / self.model["rated_speed"]
        return np.sqrt(head / np.maximum(c.head(x) - self.loss * x * x, 1e-9))

    def at(self, c, x, head, level):
        """Rows of x (q for a surface), speed, flow, power and band distance; and which keep the limits."""
        speed = self.speed_at(c, x, head)
        if self.surface:
            own, (least, most) = head + self.loss * x * x, self.surface["head_range"]
            power = WEIGHT * x * own / surface(self.surface["efficiency"], x, own) * 100
            return np.array([x, speed, x, power, 0 * x]), (own >= least) & (own <= most)
        load, power = self.load_and_power(c, x, speed)
        allowed = load <= 1
        if c.npsh:
            allowed &= speed**2 * c.npsh(x) <= self.npsh_allowed(level)
        outside = np.maximum(np.maximum(c.band[0] - x, x - c.band[1]), 0) / c.best
        return np.array([x, speed, speed * x, power, outside]), allowed

    def grid(self, c, speeds, head, count, in_band):
        span = self.surface["flow_range"] if self.surface else c.band if in_band else (c.low, c.high)
        slowest, fastest = (self.speed_at(c, end, head) for end in span)

        def at_speed(speed):
            if not slowest < speed < fastest:
                return span[0] if speed <= slowest else span[1]
            return brentq(lambda x: self.speed_at(c, x, head) - speed, *span, xtol=1e-14)

        if speeds[1] < slowest or speeds[0] > fastest:
            return np.empty(0)
        x = np.linspace(at_speed(speeds[0]), at_speed(speeds[1]), count if speeds[1] > speeds[0] else 1)
        edges = [] if in_band or self.surface else [edge for edge in c.band if x[0] < edge < x[-1]]
        return np.union1d(x, edges) if edges else x

    def sweep(self, angle, speeds, head, level, count, in_band=True):
        """The allowed operating points along one speed range: x, speed, flow and power."""
        c = None if self.surface else self.curves(angle)
        rows, allowed = self.at(c, self.grid(c, speeds, head, count, in_band), head, level)
        return rows[:4, allowed]

    def points(self, head, level, count, between=0, in_band=True):
        ways = [(angle, speeds) for angle in self.angles(between) for speeds in self.speed_ranges]
        return np.concatenate([self.sweep(*way, head, level, count, in_band) for way in ways], axis=1)

    def stretches(self, head, level, count, in_band=True):
        """Unbroken runs of flow, power and band distance, each followed up to the limit that ends it."""

        def turned(angles):
            rows, allowed = np.zeros((5, len(angles))), np.zeros(len(angles), bool)
            for place, c in enumerate(map(self.curves, angles)):
                if len(x := self.grid(c, (1, 1), head, 1, in_band)):
                    rows[:, place], allowed[place] = self.at(c, x[0], head, level)
            return rows, allowed

        found = []
        if self.spec.get("blade") == "continuous":
            found += _runs(turned, np.array(self.angles(between=count // 4)))
            if not self.drive:
                return found
        for angle, speeds in itertools.product(self.angles(between=5), self.speed_ranges):
            c = None if self.surface else self.curves(angle)
            grid = self.grid(c, speeds, head, count, in_band)
            found += _runs(partial(self.at, c, head=head, level=level), grid)
        return found

    def breaches(self, row, head, level):
        """What is wrong with this pump's row of a plan."""
        speed, flow, own = row["speed"], row["flow"], head + self.loss * row["flow"] ** 2
        checks = {"speed": any(low <= speed <= high for low, high in self.speed_ranges)}
        if self.surface:
            (low, high), (least, most) = self.surface["flow_range"], self.surface["head_range"]
            needed = surface(self.surface["speed"], flow, own) / self.model["rated_speed"]
            power = WEIGHT * flow * own / surface(self.surface["efficiency"], flow, own) * 100
            checks["head"] = abs(needed - speed) < 1e-6 and least - 1e-9 <= own <= most + 1e-9
            checks["flow range"] = low - 1e-9 <= flow <= high + 1e-9
        else:
            angles = self.angles()
            free = self.spec.get("blade") == "continuous"
            checks["blade"] = angles[0] <= row["blade"] <= angles[-1] if free else row["blade"] in angles
            c, x = self.curves(row["blade"]), flow / speed
            load, power = self.load_and_power(c, x, speed)
            checks["head"] = abs(speed**2 * c.head(x) / own - 1) < 1e-5
            checks["flow range"] = c.low - 1e-4 * c.high <= x <= c.high * (1 + 1e-9)
            checks["overload"] = load <= 1
            checks["npsh"] = not c.npsh or speed**2 * c.npsh(x) <= self.npsh_allowed(level)
            inside = c.band[0] * (1 - 1e-4) <= x <= c.band[1] * (1 + 1e-4)
            checks["band"] = inside or not row["in_band"]
        checks["power"] = abs(row["power"] / power - 1) < 1e-5
        return [f"{self.name}: {name}" for name, kept in checks.items() if not kept]


def _runs(evaluate, grid):
    rows, allowed = evaluate(grid)
    for place in np.flatnonzero(allowed[1:] != allowed[:-1])[::-1]:
        inside, outside = grid[place : place + 2][:: 1 if allowed[place] else -1]
        for _ in range(20):
            middle = (inside + outside) / 2
            inside, outside = (middle, outside) if evaluate(np.array([middle]))[1][0] else (inside, middle)
        rows = np.insert(rows, place + 1, evaluate(np.array([inside]))[0][:, 0], axis=1)
        allowed = np.insert(allowed, place + 1, True)
    edges = np.flatnonzero(np.diff(allowed, prepend=False, append=False))
    return [rows[2:, first:after] for first, after in zip(edges[::2], edges[1::2], strict=True)]


def pumps_of(station):
    return [Pump(station, name) for name in station["pumps"]]


def breaches(station, plan, flow, level):
    running = [(p, row) for p, row in zip(pumps_of(station), plan["pumps"], strict=True) if row["running"]]
    found = [breach for pump, row in running for breach in pump.breaches(row, plan["head"], level)]
    limits, status = station.get("limits", {}), plan["status"]
    checks = {
        "max_running": len(running) <= limits.get("max_running", 999),
        "min_running": len(running) >= limits.get("min_running", 0)
        or (status == "unreachable" and not running),
        "max_drives": sum(bool(pump.drive) for pump, _ in running) <= limits.get("max_drives", 999),
        "band": status != "optimal" or all(row["in_band"] for _, row in running),
        "reason": status == "optimal" or bool(plan["reason"]),
        "flow": flow is None
        or {"surplus": plan["flow"] > flow, "unreachable": plan["flow"] < flow}.get(
            status, abs(plan["flow"] / flow - 1) <= 1e-4
        ),
    }
    return found + [name for name, kept in checks.items() if not kept]
