"""Seeded stations of unequal pumps, in m³/s, m and kW, designed for about 40 m of head."""

import numpy as np

from tests.support import textbook

LEVEL = 2.0
ALGEBRAIC = ("drive", "drive", "drive", "fixed", "fixed", "steps", "drive steps", "surface")
TABULATED = ("points", "drive points", "continuous", "drive continuous")


def _scaled(coefficients, flow, size):
    return [size * c / flow**power for power, c in enumerate(coefficients)]


def _curves(rng, flow, head, peak, shape, kind):
    droop, slope, width = shape
    heads = _scaled([1 + droop - slope, slope, -droop], flow, head)
    efficiencies = _scaled([1 - width, 2 * width, -width], flow, peak)
    curves = {"head": {"poly": heads}, "efficiency": {"poly": efficiencies}}
    curves["flow_range"] = [0.25 * flow, 1.4 * flow]
    if "points" in kind:
        flows = np.linspace(*curves["flow_range"], 7)
        shaft = (
            100 * textbook.WEIGHT * flows * textbook.poly(heads, flows) / textbook.poly(efficiencies, flows)
        )
        curves["head"] = {"points": np.c_[flows, textbook.poly(heads, flows)].tolist()}
        curves["power"] = {"points": np.c_[flows, shaft * rng.uniform(0.997, 1.003, 7)].tolist()}
        del curves["efficiency"]
    return curves


def _surface_model(rng, flow):
    # Efficiency with a dip at middling flows, so that power is not convex.
    bump = rng.uniform(0, 25)
    efficiency = _scaled([50 + 0.72 * bump * -1, 60 + 2.66 * bump, -30 - 2.94 * bump, bump], flow, 1)
    base = [efficiency[0] + rng.uniform(-3, 3), efficiency[1], 0.05, efficiency[2], 0, 0, efficiency[3]]
    speed = [400, 120 / flow, 8, 90 / flow**2, -0.5 / flow, 0]
    ranges = {"flow_range": [0.5 * flow, 1.4 * flow], "head_range": [20, 60]}
    return {"rated_speed": 1000, "surface": {"speed": speed, "efficiency": base, **ranges}}


def _pump(rng, kind, plain):
    flow, head, peak = rng.uniform(0.4, 2.0), rng.uniform(40, 50), rng.uniform(78, 90)
    pump = {}
    if "drive" in kind or kind == "surface":
        pump["drive"] = {"speed": [rng.uniform(0.55, 0.8), 1.0], "efficiency": rng.uniform(95, 98)}
    else:
        head = rng.uniform(37, 44)
    if not plain and rng.random() < 0.5:
        pump["branch_loss"] = rng.uniform(0.2, 2) / flow**2
    if kind == "surface":
        return _surface_model(rng, flow), pump
    hump = 0.25 if not plain and rng.random() < 0.3 else rng.uniform(-0.08, 0)
    shape = (rng.uniform(0.25, 0.4) + max(hump, 0) / 2, hump, rng.uniform(0.7, 1.0))
    rated = textbook.WEIGHT * flow * head / peak * 100 * (1.3 if plain else rng.uniform(0.98, 1.3))
    model = {"motor": {"rated_power": rated, "efficiency": rng.uniform(92, 96)}}
    if "steps" in kind or "continuous" in kind:
        pump["blade"] = kind.split()[-1]
        model["blades"] = {
            angle: _curves(
                rng, flow * (1 + 0.04 * angle), head * (1 + 0.01 * angle), peak - 0.15 * angle**2, shape, kind
            )
            for angle in (-3, 0, 3)
        }
    else:
        model |= _curves(rng, flow, head, peak, shape, kind)
    if plain:
        return model, pump
    model["moody_exponent"] = float(rng.choice([0, 0.1, 0.2]))
    if rng.random() < 0.5:
        model["motor"]["efficiency"] = {"poly": [rng.uniform(72, 76), 69.67, -88, 37.33]}
    if rng.random() < 0.3:
        model["transmission_efficiency"] = 98
    if rng.random() < 0.25:
        pump["elevation"] = rng.uniform(2, 6)
        for curves in model.get("blades", {0: model}).values():
            curves["npsh"] = {"poly": _scaled([3, 0, 3], flow, 1)}
    if "drive" in pump and rng.random() < 0.3:
        pump["drive"]["efficiency"] = {"poly": [90, 14, -7]}
    if "drive" in pump and rng.random() < 0.25:
        start = rng.uniform(0.82, 0.94)
        pump["drive"]["forbidden"] = [[start, start + 0.025]]
    return model, pump


def random_station(seed, count=None, kinds=ALGEBRAIC, plain=False):
    """`plain`: curves with Moody losses and nothing more, three pumps in four on drives."""
    rng = np.random.default_rng(seed)
    count = count or int(rng.integers(2, 13))
    station = {"version": 1, "station": "random", "units": {"flow": "m3/s", "head": "m", "power": "kW"}}
    station |= {"models": {}, "pumps": {}}
    for index in range(count):
        kind = ("fixed" if index % 4 == 3 else "drive") if plain else str(rng.choice(kinds))
        station["models"][f"M{index}"], pump = _pump(rng, kind, plain)
        station["pumps"][f"P{index}"] = {"model": f"M{index}", **pump}
    if not plain and rng.random() < 0.4:
        station["limits"] = {
            "min_running": int(rng.integers(0, 2)),
            "max_running": int(rng.integers((count + 1) // 2, count + 1)),
            "max_drives": int(rng.integers(1, count + 1)),
        }
    return station


def with_twins(station, seed):
    """Each pump one to four times over."""
    rng = np.random.default_rng([seed, 2])
    pumps = {
        f"{name}-{n}": dict(pump)
        for name, pump in station["pumps"].items()
        for n in range(rng.integers(1, 5))
    }
    most = {"max_running": int(rng.integers(2, 13)), "max_drives": int(rng.integers(1, 13))}
    return station | {"pumps": pumps, "limits": {key: min(n, len(pumps)) for key, n in most.items()}}


def random_duty(station, seed, anywhere=False):
    """The flow of a random set of pumps at random points in band; or any flow at all."""
    rng = np.random.default_rng([seed, 1])
    head = rng.uniform(25, 55) if anywhere else rng.uniform(34, 42)
    limits, pumps, flows = station.get("limits", {}), textbook.pumps_of(station), []
    drives = limits.get("max_drives", len(pumps))
    for place in () if anywhere else rng.permutation(len(pumps)):
        offered = pumps[place].points(head, LEVEL, 50, between=3)[2]
        if len(offered) and drives >= bool(pumps[place].drive):
            drives -= bool(pumps[place].drive)
            flows.append(float(rng.choice(offered)))
    if not flows:
        return rng.uniform(0.05, 1.2 * len(pumps)), head
    return sum(flows[: rng.integers(1, min(len(flows), limits.get("max_running", len(pumps))) + 1)]), head
