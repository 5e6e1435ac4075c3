"""EPANET models made from a seed: pressure zones in a tree, each with a tank, a looped main and a station.

Each comes with a level rule as its own controls.
"""

import numpy as np

_DEMAND = [0.55, 0.5, 0.5, 0.55, 0.7, 1.0, 1.35, 1.5, 1.35, 1.15, 1.05, 1.05]
_DEMAND += [1.1, 1.05, 1.0, 1.0, 1.15, 1.35, 1.4, 1.25, 1.05, 0.9, 0.8, 0.7]
_SPOT = [10, 9, 8, 8, 9, 11, 16, 21, 20, 14, 10, 7, 5, 5, 7, 11, 17, 24, 26, 22, 17, 14, 12, 11]
_TARIFFS = (
    [0.06] * 7 + [0.16] * 16 + [0.06],
    [0.07] * 6 + [0.13] * 11 + [0.3] * 4 + [0.13] * 2 + [0.07],
    [cents / 100 for cents in _SPOT],
)


def size(seed):
    """Seeds 0 to 19 go from 3 tanks and 5 pumps to 8 and 20."""
    return 3 + round(5 * (seed % 20) / 19), 5 + round(15 * (seed % 20) / 19)


def _diameter(flow, speed):
    return round(1000 * (4 * flow / 1000 / np.pi / speed) ** 0.5)


def seeded_network(seed, tanks=None, pumps=None):
    random = np.random.default_rng(seed)
    zones, pumps = (tanks, pumps) if tanks else size(seed)
    parents = [-1, *(int(random.integers(-1 if zone > 2 else 0, zone)) for zone in range(1, zones))]
    counts = 1 + np.bincount(random.integers(zones, size=pumps - zones), minlength=zones)
    own = random.uniform(15, 60, zones)
    through, floors = own.copy(), np.zeros(zones)
    for zone in reversed(range(1, zones)):
        through[parents[zone]] += through[zone] * (parents[zone] >= 0)
    parts = {
        name: [] for name in ("JUNCTIONS", "RESERVOIRS", "TANKS", "PIPES", "PUMPS", "CURVES", "PATTERNS")
    }
    parts |= {"CONTROLS": [], "ENERGY": [], "RESERVOIRS": ["source 0"]}
    for zone, parent in enumerate(parents):
        lift, depth, flow = random.uniform(35, 70), random.uniform(4, 7), through[zone]
        floors[zone] = floor = round(lift + (floors[parent] if parent >= 0 else 0), 1)
        area = flow * 3.6 * random.uniform(8, 16) / depth
        start, most = depth * random.uniform(0.45, 0.7), flow * random.uniform(1.7, 2.4)
        parts["TANKS"].append(
            f"T{zone} {floor} {start:.2f} 0.5 {depth:.2f} {(4 * area / np.pi) ** 0.5:.1f} 0"
        )
        parts["JUNCTIONS"] += [f"in{zone} {floor - lift - 3:.1f} 0", f"out{zone} {floor - lift:.1f} 0"]
        parts["JUNCTIONS"] += [
            f"{name}{zone} {floor - random.uniform(20, 32):.1f} {own[zone] * share:.2f} D{zone}"
            for name, share in zip("abc", random.dirichlet([4, 4, 4]), strict=True)
        ]
        # Some stations draw from their parent's main, and so share its head losses.
        suction = "source" if parent < 0 else f"T{parent}" if random.random() < 0.6 else f"c{parent}"
        main = _diameter(most, 1.2)
        pipes = [
            (suction, f"in{zone}", 30, main),
            (f"out{zone}", f"a{zone}", random.uniform(600, 2000), main),
        ]
        pipes += [
            (f"{a}{zone}", f"{b}{zone}", random.uniform(300, 900), main * 0.8) for a, b in ("ab", "bc", "ac")
        ]
        pipes.append((f"c{zone}", f"T{zone}", random.uniform(200, 600), main))
        parts["PIPES"] += [f"{a}-{b} {a} {b} {length:.0f} {bore:.0f} 120 0" for a, b, length, bore in pipes]
        demand = np.roll(_DEMAND, random.integers(-1, 2)) * random.normal(1, 0.05, 24)
        parts["PATTERNS"].append(f"D{zone} " + " ".join(f"{value:.3f}" for value in demand))
        tariff, shares = random.integers(len(_TARIFFS)), random.dirichlet([12] * counts[zone])
        for rank, share in enumerate(shares):
            name, best = f"P{zone}{'abcdefghijklmnopqrst'[rank]}", random.uniform(72, 85)
            parts["PUMPS"].append(f"{name} in{zone} out{zone} HEAD H{name}")
            parts["CURVES"].append(f"H{name} {most * share:.2f} {lift + 12:.1f}")
            parts["CURVES"] += [
                f"E{name} {most * share * x:.2f} {best * x * (2 - x):.1f}"
                for x in (0.2, 0.5, 0.8, 1, 1.2, 1.5, 1.8)
            ]
            parts["ENERGY"] += [
                f"Pump {name} {what}" for what in (f"Efficiency E{name}", "Price 1", f"Pattern C{tariff}")
            ]
            lag = 0.2 * depth * rank / counts[zone]
            parts["CONTROLS"].append(f"LINK {name} OPEN IF NODE T{zone} BELOW {start - lag:.2f}")
            parts["CONTROLS"].append(
                f"LINK {name} CLOSED IF NODE T{zone} ABOVE {start + 0.25 * depth - lag:.2f}"
            )
    parts["PATTERNS"] += [f"C{at} " + " ".join(map(str, prices)) for at, prices in enumerate(_TARIFFS)]
    parts["TIMES"] = ["Duration 24:00", "Hydraulic Timestep 1:00", "Pattern Timestep 1:00"]
    parts["OPTIONS"] = ["Units LPS", "Headloss H-W"]
    return "".join(f"[{name}]\n" + "\n".join(lines) + "\n\n" for name, lines in parts.items()) + "[END]\n"
