"""Whether signals that read well also make sense for this station, as the daemon will judge them."""

from controller.control.sensing.ranges import pump_ranges, station_ranges
from controller.control.sensing.senses import Senses
from controller.control.snapshot import Orders, Snapshot
from controller.field.scaling import ordered
from controller.field.word_order import Real, WordOrder
from controller.hydraulics.curves import Span
from controller.station.load import Station
from controller.station.signal_names import conversion, unit_sizes
from controller.station.wiring import Signal


def _span(station: Station, name: str) -> Span | None:
    pump, _, quantity = name.rpartition(".")
    unit = dict(station.works.pumps).get(pump)
    return pump_ranges(unit).get(quantity) if unit else station_ranges(station.works).get(name)


class SwappedSignals:
    """Watches each floating-point signal for swapped words, which mostly read as a believable zero."""

    def __init__(self, station: Station) -> None:
        self._watched: dict[str, tuple[WordOrder, Span]] = {}
        self._found: dict[str, Signal] = {}
        for name, signal in station.wiring.inputs.items():
            if signal.is_real and not signal.address.node and (span := _span(station, name)):
                low, high = sorted(map(signal.raw_for, span))
                self._watched[name] = WordOrder(), (low, high)

    def is_swapped(self, signal: Signal, data: bytes) -> bool:
        if signal.name in self._watched:
            order, span = self._watched[signal.name]
            is_level = signal.name.endswith(("_level", "_head"))
            if order.is_wrong([Real(signal.name, ordered(signal, data), span, is_level)]):
                self._found[signal.name] = signal
            else:
                self._found.pop(signal.name, None)
        return signal.name in self._found

    def problems(self) -> dict[str, str]:
        """By device."""
        return {
            signal.device: f"the words of {name} ({signal.spec.address}) are swapped. "
            f"Give it word_order: {'big' if signal.spec.word_order == 'little' else 'little'}."
            for name, signal in self._found.items()
        }


def out_of_range(station: Station, name: str, value: float) -> str | None:
    """Why this station cannot have this reading, which is in SI."""
    span, quantity = _span(station, name), name.rpartition(".")[2]
    if span is None or span[0] <= value <= span[1]:
        return None
    sizes, shown = unit_sizes(station.spec, name)
    said = (
        f"{value / sizes[shown]:.6g} {shown} cannot be true of this station, so the daemon will not use it."
    )
    signal = station.wiring.inputs.get(name)
    if signal is None:
        return f"{said} The block's units are m, m³/h, kW, 0.01 % and 0.01°: check the PLC's scaling."
    if quantity in ("speed", "flow", "power"):
        unscaled = value / conversion((), station.spec, name, signal.spec.unit, None).factor
        fitting = [other for other, size in sizes.items() if span[1] / 20 < unscaled * size <= span[1]]
        if fitting:
            return f"{said} It would fit with unit: {' or '.join(fitting)}."
    return f"{said} Check the signal's unit, scaling and address, and the datum of any level."


def off_the_curves(station: Station, snapshot: Snapshot) -> str | None:
    """A wrong unit of flow or pressure gives a possible number, which only the pumps' curves give away."""
    _, found = Senses(station.works, station.settings).read(snapshot, None, Orders(target=0.0), 0.0, 0.0)
    if "readings_disagree" not in found.conditions:
        return None
    return (
        "flow, head and speeds are far from the pump curves, and the daemon will not take over on them."
        " Check the unit of the flow and of the pressure, the gauge's elevation, and the curves."
    )
