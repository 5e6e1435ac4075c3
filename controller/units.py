"""The units of a station file, each as its size in SI."""

from dataclasses import dataclass

SPECIFIC_WEIGHT = 1000 * 9.80665  # ρg, N/m³
KILOWATT_HOUR = 3.6e6  # J

_US_GALLON = 3.785411784e-3
FLOW = {"m3/h": 1 / 3600, "m3/s": 1.0, "l/s": 1e-3, "gpm": _US_GALLON / 60, "mgd": _US_GALLON * 1e6 / 86400}
LOAD = FLOW | {"m3/min": 1 / 60, "m3/15min": 1 / 900, "m3/d": 1 / 86400, "ML/d": 1e3 / 86400}  # in forecasts
HEAD = {"m": 1.0, "ft": 0.3048}
POWER = {"kW": 1000.0, "hp": 745.6998715822702}
PRESSURE = {"bar": 1e5, "kPa": 1e3, "MPa": 1e6, "psi": 6894.757293168}
PRESSURE_HEAD = {name: size / SPECIFIC_WEIGHT for name, size in PRESSURE.items()}  # m of water
VOLUME = {"m3": 1.0, "ML": 1e3, "gal": _US_GALLON, "kgal": 1e3 * _US_GALLON, "MG": 1e6 * _US_GALLON}


def spelling(unit: str) -> str:
    """One form for the ways a unit is typed, so that `m³/h`, `M3/H` and `m^3 / hr` compare equal."""
    plain = "".join(unit.split()).lower().replace("³", "3").replace("^", "")
    return {"m3/hr": "m3/h", "m3h": "m3/h", "lps": "l/s"}.get(plain, plain)


def figure(value: float, digits: int = 4) -> str:
    """A number for people: at least `digits` significant figures, and no exponent."""
    whole = len(f"{abs(value):.0f}")
    return f"{value:.{max(0, digits - whole)}f}"


@dataclass(frozen=True)
class Units:
    flow_name: str
    head_name: str
    power_name: str
    # These are for display only, and None where the file has no wish.
    pressure_name: str | None = None
    speed_name: str | None = None
    volume_name: str | None = None

    @property
    def american(self) -> bool:
        return self.flow_name in ("gpm", "mgd")

    @property
    def flow(self) -> float:
        return FLOW[self.flow_name]

    @property
    def head(self) -> float:
        return HEAD[self.head_name]

    @property
    def power(self) -> float:
        return POWER[self.power_name]

    @property
    def resistance(self) -> float:
        """Of c in H = cQ²."""
        return self.head / self.flow**2

    @property
    def volume_label(self) -> str:
        return (self.volume_name or ("MG" if self.american else "m3")).replace("m3", "m³")

    @property
    def volume(self) -> float:
        return VOLUME[self.volume_label.replace("³", "3")]

    @property
    def volume_decimals(self) -> int:
        return 0 if self.volume <= 1 else 1 if self.volume < 1e3 else 3

    @property
    def gauge(self) -> float:
        """The head of water that one unit of pressure stands for."""
        return PRESSURE_HEAD[self.pressure_name] if self.pressure_name else self.head

    def names(self) -> dict[str, str]:
        names = {"flow": self.flow_name, "head": self.head_name, "power": self.power_name}
        shown = {"pressure": self.pressure_name, "speed": self.speed_name, "volume": self.volume_name}
        return names | {kind: name for kind, name in shown.items() if name}

    def say_flow(self, flow: float) -> str:
        return f"{figure(flow / self.flow)} {self.flow_name}"

    def say_head(self, head: float) -> str:
        return f"{head / self.head:.2f} {self.head_name}"

    def volume_figure(self, volume: float) -> str:
        return f"{volume / self.volume:.{self.volume_decimals}f}"

    def say_volume(self, volume: float) -> str:
        return f"{self.volume_figure(volume)} {self.volume_label}"

    def say_specific_energy(self, kwh_per_m3: float) -> str:
        return f"{figure(kwh_per_m3 * self.volume, 5)} kWh/{self.volume_label}"

    def say_power(self, power: float) -> str:
        return f"{power / self.power:.1f} {self.power_name}"
