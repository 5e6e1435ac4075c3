"""Records of pumps whose true curves are known, by the textbook's physics and none of the controller's."""

import numpy as np

from tests.support.files import changed, offline_m
from tests.support.textbook import WEIGHT, curve, surface

START = 1735689600  # 2025-01-01
PER_SECOND = {"m3/h": 3600, "m3/s": 1}


def bisect(excess, low, high):
    """Where `excess`, which falls, is zero."""
    for _ in range(40):
        middle = (low + high) / 2
        above = excess(middle) > 0
        low, high = np.where(above, middle, low), np.where(above, high, middle)
    return (low + high) / 2


class TruePump:
    """In the file's units, which must be m and kW."""

    def __init__(self, station, name):
        self.spec = station["pumps"][name]
        self.model = station["models"][self.spec["model"]]
        self.loss, self.weight = (
            self.spec.get("branch_loss", 0),
            WEIGHT / PER_SECOND[station["units"]["flow"]],
        )

    def at(self, speeds, heads, blades=None):
        """Flows and electrical powers."""
        if given := self.model.get("surface"):
            turns, (low, high) = speeds * self.model["rated_speed"], given["flow_range"]
            flows = bisect(lambda q: turns - surface(given["speed"], q, heads), 0.7 * low, 1.3 * high)
            return flows, 100 * self.weight * flows * heads / surface(given["efficiency"], flows, heads)
        if blades is None:
            return self._on(self.model, speeds, heads)
        both = [np.where(blades == a, self._on(c, speeds, heads), 0) for a, c in self.model["blades"].items()]
        return sum(both)

    def _on(self, curves, speeds, heads):
        head, (low, high) = curve(curves["head"]), curves["flow_range"]

        def eta(x):
            if "power" in curves:
                return self.weight * x * head(x) / curve(curves["power"])(x)
            return curve(curves["efficiency"])(x) / 100

        x = bisect(lambda x: speeds**2 * (head(x) - self.loss * x * x) - heads, 0.5 * low, 1.2 * high)
        best = eta(np.linspace(low, high, 500)).max()
        moody = (1 - (1 - best) * speeds ** -self.model.get("moody_exponent", 0.1)) / best
        output = self.weight * speeds**3 * x * head(x) / eta(x) / moody
        load, drive = output / self.model["motor"]["rated_power"], self.spec.get("drive")
        train = curve(self.model["motor"]["efficiency"])(load) / 100
        return speeds * x, output / train / (curve(drive["efficiency"])(load) / 100 if drive else 1)


def worn_m(**changes):
    """Station M with each pump worn in a way of its own, and the two last by more than a shift."""
    station = offline_m(**changes)
    new = station["models"].pop("main")
    for name, flow, head, gain, bend in (
        ("V1", 1.0, 0.93, 0.94, 0),
        ("V2", 0.92, 1.0, 0.97, 0),
        ("V3", 0.97, 0.96, 0.92, 1),
        ("F1", 1.0, 0.98, 0.98, 0),
        ("F2", 0.97, 0.96, 0.95, 0.5),
    ):
        heads, etas = (
            [size * c / flow**power for power, c in enumerate(new[key]["poly"])]
            for key, size in (("head", head), ("efficiency", gain))
        )
        heads = np.polynomial.polynomial.polyadd(heads, bend * np.array([3, -1.4e-3, 2e-7, -1e-11]))
        etas = np.polynomial.polynomial.polyadd(etas, bend * np.array([9, -2e-3, 1e-7]))
        station["models"][name] = changed(new, head__poly=heads.tolist(), efficiency__poly=etas.tolist())
        station["pumps"][name]["model"] = name
    return station


def wander(random, count, low, high, rows=150):
    """Slowly, between two values."""
    knots = random.uniform(low, high, count // rows + 2)
    return np.interp(np.arange(count) / rows, np.arange(len(knots)), knots)


def spells(random, count, choices, rows=40):
    return np.repeat(random.choice(choices, count // rows + 1), rows)[:count]


def run(truth, speeds, heads, blades=None, levels=3.0, seconds=300):
    """Columns under their signals' names. `speeds` is by pump, with 0 for stopped."""
    columns = {"time": START + seconds * np.arange(len(heads)), "suction_level": levels + 0 * heads}
    columns |= {"discharge_head": levels + heads, "flow": 0, "power": 0}
    for name in truth["pumps"]:
        own = speeds.get(name, 0 * heads)
        flows, powers = np.array(TruePump(truth, name).at(np.maximum(own, 0.5), heads, blades)) * (own > 0)
        columns |= {f"{name}.speed": own, f"{name}.flow": flows, f"{name}.power": powers}
        columns |= {"flow": columns["flow"] + flows, "power": columns["power"] + powers}
        columns |= {} if blades is None else {f"{name}.blade": blades}
    return columns


def m_running(truth, count, seed, spot=False):
    """Station M through heads of 33 to 43 m, with pumps coming and going, each drive at its own speed."""
    random = np.random.default_rng(seed)
    heads, speeds = wander(random, count, 33, 43, 1 if spot else 100), {}
    for name in truth["pumps"]:
        similar = wander(random, count, 5200, 8400, 1 if spot else 25)
        wanted = np.sqrt(heads / curve(truth["models"][truth["pumps"][name]["model"]]["head"])(similar))
        on = spells(random, count, [0, 1], 1 if spot else 40)
        speeds[name] = on * (np.minimum(wanted, 1.0) if name[0] == "V" else 1.0)
    return run(truth, speeds, heads)


def spoiled(columns, seed, noise=0.01, outliers=0.05, speeds_too=False):
    """Noise on every instrument, and in each one's column a share of readings that are 10 to 60 % out."""
    random, read = np.random.default_rng(seed), dict(columns)
    for name, values in columns.items():
        if name.endswith(("flow", "power", "head")):
            wild = random.uniform(0.1, 0.6, len(values)) * random.choice([-1, 1, 1], len(values))
            read[name] = values * (1 + np.where(random.random(len(values)) < outliers, wild, 0))
        if name.endswith(("flow", "power", "head", "level")) or (speeds_too and name.endswith("speed")):
            read[name] = read[name] * random.normal(1, noise, len(values))
    return read


def without(columns, *endings):
    return {name: values for name, values in columns.items() if not f" {name}".endswith(endings)}


def saved(folder, columns, name="record.csv"):
    formats = ["%d" if key == "time" else "%.7g" for key in columns]
    table = np.column_stack(list(columns.values()))
    np.savetxt(folder / name, table, formats, ",", header=",".join(columns), comments="")
    return folder / name


def worst_errors(fitted, clean, name):
    """Of the head curve, and of the efficiency, as shares, over all the points that the pump visited."""
    on = clean[f"{name}.speed"] > 0
    speeds, flows, powers = (clean[f"{name}.{part}"][on] for part in ("speed", "flow", "power"))
    heads, pump = (clean["discharge_head"] - clean["suction_level"])[on], TruePump(fitted, name)
    blades = clean[f"{name}.blade"][on] if f"{name}.blade" in clean else None
    some = slice(None, None, len(heads) // 300 + 1)
    speeds, flows, powers, heads = speeds[some], flows[some], powers[some], heads[some]
    blades = blades if blades is None else blades[some]
    at_flow = bisect(lambda h: pump.at(speeds, h, blades)[0] - flows, 0.5 * heads, 1.5 * heads)
    drawn = pump.at(speeds, at_flow, blades)[1]
    lost = pump.loss * flows**2
    head_ratio = (at_flow + lost) / (heads + lost)
    return np.abs(head_ratio - 1).max(), np.abs(head_ratio * powers / drawn - 1).max()
