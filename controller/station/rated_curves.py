"""From a model's curves in the file to a table in SI, refusing what no pump can do."""

import numpy as np

from controller.hydraulics.curves import (
    TABLE_POINTS,
    Array,
    Curve,
    RatedCurve,
    Span,
    polynomial,
    runs,
    spans_not_negative,
    through_points,
)
from controller.station.document import Key
from controller.station.schema.station import BandSpec, CurveSpec, CurvesSpec
from controller.station.validation import EntryError
from controller.units import SPECIFIC_WEIGHT, Units, figure

Notes = list[tuple[Key, str]]

ENERGY_CURVES = ("efficiency", "power", "input_power", "overall_efficiency")
_FINE = 8 * TABLE_POINTS
_DEFAULT_BAND = (70.0, 120.0)
# Towards shut-off, power worked out from efficiency is 0/0.
_LEAST_EFFICIENCY = 0.05


def curve_of(spec: CurveSpec, x_unit: float, y_unit: float) -> Curve:
    shape = polynomial(spec.poly) if spec.poly else through_points(spec.points or [])
    return lambda x: y_unit * shape(x / x_unit)


def check_percentage(key: Key, least: float, most: float) -> None:
    """For an efficiency that ranges from `least` to `most`, in %."""
    if most > 100 + 1e-9:
        raise EntryError(
            key, f"reaches {figure(most)} %, and nothing is over 100 % efficient. Check the figures."
        )
    if 0 < most <= 1.5:
        raise EntryError(
            key, f"{most:.3g} looks like a fraction. Efficiencies are in %: write {100 * most:.3g}."
        )
    if least < -1e-9 or most <= 0:
        raise EntryError(
            key, f"falls to {figure(least)} %. Check the figures and the range that they hold for."
        )


def flow_range(key: Key, spec: CurvesSpec) -> Span:
    given = {name: getattr(spec, name) for name in ("head", *ENERGY_CURVES, "npsh")}
    spans: dict[str, Span] = {name: curve.span for name, curve in given.items() if curve and curve.span}
    if spec.flow_range is None:
        if not spans:
            raise EntryError(key, "a poly says nothing of where it holds. Add flow_range: [lowest, highest].")
        low, high = max(s[0] for s in spans.values()), min(s[1] for s in spans.values())
        if low >= high:
            raise EntryError(key, "the curves' points have no flows in common. Give all in the file's units.")
    else:
        low, high = spec.flow_range
    if low < 0:
        raise EntryError((*key, "flow_range"), "a flow cannot be negative. Start the curves at 0 or above.")
    for name, (first, last) in spans.items():
        # NPSH matters only where a plan may run the pump.
        limited = spec.allowed_flow if name == "npsh" else None
        least, most = limited or (low, high)
        if least < first or most > last:
            fix = f"goes beyond the {name} points ({first:g} to {last:g}). Narrow it, or add points."
            raise EntryError((*key, "allowed_flow" if limited else "flow_range"), fix)
    return low, high


def _efficiency(key: Key, spec: CurvesSpec, head: Curve, flows: Array, units: Units) -> Curve:
    if spec.efficiency is not None:
        efficiency = curve_of(spec.efficiency, units.flow, 0.01)
        values = 100 * efficiency(flows)
        check_percentage((*key, "efficiency"), values.min(), values.max())
        return efficiency
    assert spec.power is not None
    power = curve_of(spec.power, units.flow, units.power)
    if power(flows).min() <= 0:
        raise EntryError((*key, "power"), "falls to zero inside the flow range. Check the figures.")

    def derived(x: Array) -> Array:
        return SPECIFIC_WEIGHT * x * head(x) / power(x)

    peak = 100 * derived(flows).max()
    if not 10 <= peak <= 100:
        fix = f"Give shaft power in {units.power_name}, and flow and head in the file's units."
        raise EntryError((*key, "power"), f"makes the pump {figure(peak, 3)} % efficient at best. {fix}")
    return derived


def _band(key: Key, spec: BandSpec | None, flows: Array, heads: Array, etas: Array, units: Units) -> Span:
    """Not yet cut to the flow range; an edge that lies beyond it may be infinite."""
    best = float(flows[etas.argmax()])
    if spec is None or spec.bep is not None:
        low, high = spec.bep if spec and spec.bep else _DEFAULT_BAND
        if high <= 3:
            raise EntryError(key, "bep is in % of best-efficiency flow. Write it like [70, 120].")
        return best * low / 100, best * high / 100
    if spec.min_efficiency is not None:
        check_percentage(key, spec.min_efficiency, spec.min_efficiency)
        for span in spans_not_negative(flows, etas - spec.min_efficiency / 100):
            if span[0] <= best <= span[1]:
                return span
        raise EntryError(key, f"the pump peaks at {100 * etas.max():.1f} %. Ask for less than that.")

    def crossing(coefficient: float) -> float:
        left_of = spans_not_negative(flows, heads - coefficient * units.resistance * flows**2)
        return -np.inf if not left_of else np.inf if left_of[-1][1] == flows[-1] else left_of[-1][1]

    assert spec.parabolas is not None
    return crossing(spec.parabolas[0]), crossing(spec.parabolas[1])


def rated_curve(
    key: Key, spec: CurvesSpec, band_key: Key, band_spec: BandSpec | None, units: Units, notes: Notes
) -> RatedCurve:
    if spec.head is None:
        raise EntryError(key, "has no head curve. Add head: {points: [[flow, head], ...]}.")
    if sum(getattr(spec, name) is not None for name in ENERGY_CURVES) != 1:
        fix = "or, if the data sheet includes the motor's loss (P1), overall_efficiency or input_power."
        raise EntryError(
            key, f"give exactly one of the curves efficiency and power, at the shaft (P2); {fix}"
        )
    if spec.head.points and len(spec.head.points) == 3 and min(spec.head.points)[0] == 0:
        said = "has three points, which are joined smoothly. EPANET fits A - B·flow^C to them, which differs"
        notes.append(((*key, "head"), f"{said} in between. Add points, or use init --from NETWORK.inp."))
    low, high = (flow * units.flow for flow in flow_range(key, spec))
    flows = np.linspace(low, high, _FINE)
    head = curve_of(spec.head, units.flow, units.head)
    heads = head(flows)
    if heads.min() < 0 or heads.max() <= 0:
        at = units.say_flow(flows[np.argmax(heads <= 0)])
        raise EntryError((*key, "head"), f"falls to zero at {at}. Check the figures, or narrow flow_range.")
    falling = np.diff(heads) < 0
    if not falling.any():
        fix = "A pump's head falls as its flow rises: check the signs, and that points are [flow, head]."
        raise EntryError((*key, "head"), f"rises or stays level all the way. {fix}")
    efficiency = _efficiency(key, spec, head, flows, units)
    etas = efficiency(flows)

    band = _band(band_key, band_spec, flows, heads, etas, units)
    whole = f"the flow range ({units.say_flow(low)} to {units.say_flow(high)})"
    if band[0] >= high or band[1] <= low:
        raise EntryError(
            band_key, f"lies outside {whole}. Check the band and its units, or widen flow_range."
        )
    if band_spec is not None and (band[0] < low or band[1] > high):
        notes.append((band_key, f"reaches beyond {whole}, and is cut to it."))

    # Left of a hump a pump surges against its neighbours, so one falling stretch is all that is used.
    stretches = [
        (float(flows[a]), float(flows[b + 1]))
        for a, b in runs(falling & (etas[:-1] >= _LEAST_EFFICIENCY) & (etas[1:] >= _LEAST_EFFICIENCY))
    ]
    first, last = max(stretches, key=lambda s: min(s[1], band[1]) - max(s[0], band[0]), default=(0.0, 0.0))
    if min(last, band[1]) <= max(first, band[0]):
        raise EntryError((*key, "head"), "does not fall anywhere in the band, so the pump would surge there.")
    if not falling.all():
        used = f"{units.say_flow(first)} to {units.say_flow(last)}"
        notes.append(((*key, "head"), f"is humped or level in places; only {used}, where it falls, is used."))

    table = np.linspace(first, last, TABLE_POINTS)
    npsh = None if spec.npsh is None else curve_of(spec.npsh, units.flow, units.head)(table)
    if npsh is not None and npsh.min() <= 0:
        raise EntryError((*key, "npsh"), "falls to zero inside the flow range. Check the figures.")
    best = int(etas.argmax())
    least, most = (flow * units.flow for flow in spec.allowed_flow or (0.0, np.inf))
    band = (max(band[0], first, least), min(band[1], last, most))
    if band[0] >= band[1]:
        raise EntryError((*key, "allowed_flow"), "lies outside the band. Check both, and their units.")
    return RatedCurve(
        table,
        head(table),
        efficiency(table),
        npsh,
        float(flows[best]),
        float(etas[best]),
        band,
        (least, most),
    )
