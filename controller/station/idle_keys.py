"""Keys that are valid and change nothing in this station. Whoever wrote one expects it to, and is told."""

from collections.abc import Iterator
from typing import Any

from controller.station.document import Key
from controller.station.schema.station import ModelSpec, StationSpec

Note = tuple[Key, str]


def idle_keys(spec: StationSpec, data: dict[str, Any]) -> list[Note]:
    return [
        *_blanks(data, ()),
        *_unused(spec),
        *_beside_surfaces(spec),
        *_without_npsh(spec),
        *_open_links(spec),
    ]


def _blanks(section: dict[str, Any], key: Key) -> Iterator[Note]:
    for name, value in section.items():
        if value is None:
            yield (*key, name), "has no value, so it counts as left out."
        elif isinstance(value, dict):
            yield from _blanks(value, (*key, name))


def _unused(spec: StationSpec) -> Iterator[Note]:
    models = {pump.model for pump in spec.pumps.values()}
    yield from ((("models", name), "no pump is of this model.") for name in spec.models if name not in models)
    only = next(iter(spec.devices), None)
    devices = {signal.device or only for signal in spec.signals.values()} | {spec.block and spec.block.device}
    for name in spec.devices:
        if name not in devices:
            yield ("devices", name), "neither the block nor a signal is on it, so it is never read."


def _open_links(spec: StationSpec) -> Iterator[Note]:
    for name, device in spec.devices.items():
        if device.protocol == "opc-ua" and device.protection == "none" and not device.security:
            fix = "Add cert_file, key_file and trust, or say security: none."
            yield ("devices", name), f"is neither authenticated nor encrypted. {fix}"


def _beside_surfaces(spec: StationSpec) -> Iterator[Note]:
    words = "has no effect: a surface's efficiency already holds every loss."
    for name, model in spec.models.items():
        if model.surface and model.moody_exponent and "moody_exponent" in model.model_fields_set:
            yield ("models", name, "moody_exponent"), words
    for name, pump in spec.pumps.items():
        if spec.models[pump.model].surface and pump.drive and "efficiency" in pump.drive.model_fields_set:
            yield ("pumps", name, "drive", "efficiency"), words


def _has_npsh(model: ModelSpec) -> bool:
    return any(curves.npsh for curves in (model, *(model.blades or {}).values()))


def _without_npsh(spec: StationSpec) -> Iterator[Note]:
    guarded = {name for name, pump in spec.pumps.items() if _has_npsh(spec.models[pump.model])}
    for name, pump in spec.pumps.items():
        if pump.elevation is not None and name not in guarded:
            yield ("pumps", name, "elevation"), "has no effect, since the model has no npsh curve."
    for key in ("npsh_margin", "atmospheric_head"):
        if not guarded and key in spec.limits.model_fields_set:
            yield ("limits", key), "has no effect, since no pump has an npsh curve."
