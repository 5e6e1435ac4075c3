"""Reads everything that a station file names, over links that cannot write, and says what is wrong."""

import math
import struct
import time
from collections.abc import Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack, closing
from typing import NamedTuple

from controller import layout
from controller.control.snapshot import ABSENT, PumpState, Snapshot
from controller.field.block import BlockCodec, in_word_order
from controller.field.contradictions import contradictions, doubts
from controller.field.devices import Links, share_a_line
from controller.field.diagnosis import real_problem, signal_problem
from controller.field.link import Link, LinkError, Refusal, SilenceError
from controller.field.range_checks import off_the_curves, out_of_range
from controller.field.read_plan import Values
from controller.field.scaling import raw_of, reading_of
from controller.field.signals import overlaid
from controller.field.status_area import DeviceReader
from controller.field.timing import cycle_wait, too_slow
from controller.station.addresses import Address, spell
from controller.station.load import Station
from controller.station.signal_names import unit_sizes
from controller.station.wiring import Block, Signal

_BEAT_WAIT, _BEAT_LOOK = 2.5, 0.11
_FIRST_READS = 12
_FROZEN = (
    f"has not changed in {_BEAT_WAIT:g} s. A CPU in STOP still answers: "
    "check that it is in RUN, and that its program advances the beat."
)


class Finding(NamedTuple):
    signal: str
    device: str
    address: str
    raw: float | None = None
    value: float | None = None  # in the station file's units
    unit: str = ""
    quality: str = "good"
    meaning: str = ""
    problem: str | None = None


class Visit(NamedTuple):
    device: str
    place: str
    seconds: float | None = None  # to read everything once
    problem: str | None = None


class _Seen(NamedTuple):
    values: Values
    beating: bool
    most_written: int


def survey(station: Station) -> tuple[list[Visit], list[Finding], str | None]:
    """The last is a doubt about the readings as a whole."""
    wiring, wanted = station.wiring, _wanted(station)
    visits = _visit_all(station, wanted)
    seen, findings = {visit.device: saw for visit, saw in visits}, list[Finding]()
    if wiring.block and (lead := seen[wiring.block.device]):
        findings += _block(station, wiring.block, lead)
    for signal in (*wiring.inputs.values(), *wiring.outputs.values()):
        findings.append(_signal(station, signal, seen[signal.device]))
    answered = {device: saw.values for device, saw in seen.items() if saw}
    doubted: list[str] = []
    if len(answered) == len(seen) and (snapshot := _snapshot(station, answered)).link == "up":
        findings = _with_contradictions(station, snapshot, findings)
        if not any(finding.problem for finding in findings):
            doubted = [*filter(None, [off_the_curves(station, snapshot)]), *doubts(station, snapshot)]
    return [visit for visit, _ in visits], findings, " ".join(doubted) or None


def _visit_all(station: Station, wanted: dict[str, list[Address]]) -> list[tuple[Visit, _Seen | None]]:
    """Side by side, but one after another on a shared line, so that each is timed alone."""
    devices, links, lines = station.spec.devices, Links(station), list[list[str]]()
    opened = {name: links.reading(devices[name]) for name in wanted}
    for name in wanted:
        line = next((line for line in lines if share_a_line(devices[line[0]], devices[name])), None)
        line.append(name) if line else lines.append([name])

    def along(line: list[str]) -> list[tuple[Visit, _Seen | None]]:
        with ExitStack() as stack:
            return [
                _visit(station, name, stack.enter_context(closing(opened[name])), wanted[name])
                for name in line
            ]

    with ThreadPoolExecutor(len(lines)) as pool:
        visits = {visit.device: (visit, saw) for line in pool.map(along, lines) for visit, saw in line}
    return [visits[name] for name in wanted]


def _with_contradictions(station: Station, snapshot: Snapshot, findings: list[Finding]) -> list[Finding]:
    """A reading that is wrong in itself is not also held against the others."""
    spoilt = {each.signal for each in findings if each.problem}
    for name, problem in contradictions(station, snapshot):
        pump, _, part = name.rpartition(".")
        if part == "running" and any(other.rpartition(".")[0] == pump for other in spoilt):
            continue
        if name in spoilt and "rated_frequency: 60" not in problem:
            continue
        name = name if any(each.signal == name for each in findings) else f"{pump}.flags"
        findings = [each._replace(problem=problem) if each.signal == name else each for each in findings]
    return findings


def _snapshot(station: Station, values: dict[str, Values]) -> Snapshot:
    wiring = station.wiring
    if wiring.block and (status := _status(station, values[wiring.block.device])):
        base = BlockCodec(station).snapshot(status)
    else:
        base = Snapshot(
            "up", dict.fromkeys(layout.READINGS, ABSENT), (PumpState(),) * len(station.works.pumps)
        )
    readings = {
        name: reading_of(signal, data)
        for name, signal in wiring.inputs.items()
        if isinstance(data := values[signal.device][signal.address], bytes)
    }
    return overlaid(station, base, readings)


def _wanted(station: Station) -> dict[str, list[Address]]:
    """Where commands would go is read too, so that a missing block shows before control is tried."""
    wiring, wanted = station.wiring, station.wiring.addresses_read()
    for signal in wiring.outputs.values():
        wanted[signal.device].append(signal.address)
    if wiring.block and wiring.block.command:
        wanted[wiring.block.device].append(wiring.block.command)
    return wanted


def _visit(station: Station, name: str, link: Link, addresses: list[Address]) -> tuple[Visit, _Seen | None]:
    place, wiring = station.spec.devices[name].place, station.wiring
    lead = name == wiring.lead
    status = wiring.block.status if wiring.block and lead else None
    reader = DeviceReader(link, addresses, status)
    try:
        values, seconds = _first_read(link, reader)
        began, first = time.monotonic(), _beat(station, values) if lead else None
        beating = first is None
        while not beating and time.monotonic() - began < _BEAT_WAIT:
            time.sleep(_BEAT_LOOK)
            values, taken = _timed(reader)
            seconds, beating = min(seconds, taken), _beat(station, values) != first
        problem = None
        if lead and seconds > cycle_wait(station):  # it may have been finding out what the device takes
            as_run = DeviceReader(link, wiring.addresses_read()[name], status)
            link.close()
            seconds = min(_first_read(link, as_run)[1], _timed(as_run)[1], _timed(as_run)[1])
            problem = too_slow(station, seconds)
        return Visit(name, place, seconds, problem), _Seen(values, beating, link.most_written())
    except LinkError as error:
        link.close(abort=True)
        return Visit(name, place, problem=str(error)), None


def _timed(reader: DeviceReader) -> tuple[Values, float]:
    began = time.monotonic()
    return reader.read(), time.monotonic() - began


def _first_read(link: Link, reader: DeviceReader) -> tuple[Values, float]:
    """As the daemon would, it goes on for as long as silence may be the fault of what was asked."""
    left = _FIRST_READS
    while True:
        link.connect()
        try:
            return _timed(reader)
        except SilenceError:
            if not (reader.plan.learning and (left := left - 1)):
                raise
            link.close(abort=True)


def _status(station: Station, values: Values) -> bytes | None:
    status = values.get(station.wiring.block.status) if station.wiring.block else None
    return status if isinstance(status, bytes) else None


def _beat(station: Station, values: Values) -> float | None:
    if status := _status(station, values):
        wrong = BlockCodec(station).snapshot(status).link == "wrong_block"
        return None if wrong else int.from_bytes(status[4:6])
    signal = station.wiring.inputs.get("beat")
    return raw_of(signal, data) if signal and isinstance(data := values[signal.address], bytes) else None


def _in_units(station: Station, finding: Finding, value: float) -> Finding:
    sizes, unit = unit_sizes(station.spec, finding.signal)
    sound = finding.quality == "good" and not finding.problem
    if sound and (problem := out_of_range(station, finding.signal, value)):
        finding = finding._replace(quality="out_of_range", problem=problem)
    return finding._replace(value=_finite(value / sizes[unit]), unit=unit)


def _finite(value: float) -> float | None:
    return value if math.isfinite(value) else None


def _signal(station: Station, signal: Signal, seen: _Seen | None) -> Finding:
    finding = Finding(signal.name, signal.device, signal.spec.address)
    if seen is None:
        return finding._replace(quality="stale", meaning="the device did not answer")
    data = seen.values[signal.address]
    if isinstance(data, Refusal):
        return finding._replace(quality=data.quality, problem=data.why)
    reading = reading_of(signal, data)
    finding = finding._replace(raw=_finite(raw_of(signal, data)))
    if signal.name == "beat" and not seen.beating:
        return finding._replace(quality="stale", problem=_FROZEN)
    if signal.name in station.wiring.outputs:  # whatever is there now will be overwritten
        finding = finding._replace(meaning="as last commanded")
    elif signal.is_beat:
        finding = finding._replace(meaning="advancing")
    else:
        finding = finding._replace(quality=reading.quality, problem=signal_problem(signal, data))
    if signal.is_beat or signal.address.bit is not None:
        return finding._replace(value=int(reading.value) if reading.quality == "good" else None)
    return _in_units(station, finding, reading.value)


def _block(station: Station, block: Block, seen: _Seen) -> Iterator[Finding]:
    given, status = station.spec.block, seen.values[block.status]
    assert given is not None
    area = Finding("block.status", block.device, given.status)
    if isinstance(status, Refusal):
        yield area._replace(quality="bad", problem=status.why)
    elif problem := BlockCodec(station, block.device).snapshot(status).problems.get(block.device):
        swapped = " Its bytes are probably swapped: the block is big-endian." if status[:2] == b"\1\0" else ""
        yield area._replace(quality="bad", problem=problem + swapped)
    else:
        yield from _block_items(station, block, status, seen.beating)
    if block.command and given.command:
        command = seen.values[block.command]
        problem = command.why if isinstance(command, Refusal) else None
        if block.command.size > seen.most_written:
            problem = (
                f"its {block.command.size} bytes do not fit one request of this PLC. Use command signals."
            )
        area = Finding("block.command", block.device, given.command)
        yield area._replace(quality="bad", problem=problem) if problem else area._replace(meaning="is there")


def _block_items(station: Station, block: Block, status: bytes, beating: bool) -> Iterator[Finding]:
    names = station.works.names
    snapshot, words = (
        BlockCodec(station).snapshot(status),
        layout.STATUS.packing(len(names)).unpack(in_word_order(station, status)),
    )
    for (offset, pump, item), raw in zip(layout.STATUS.offsets(len(names)), words, strict=True):
        name = item.name if pump is None else f"{names[pump]}.{item.name}"
        finding = Finding(name, block.device, spell(block.status, offset, item.size), _finite(raw))
        measured = snapshot.readings if pump is None else snapshot.pumps[pump]._asdict()
        if name == "signature":
            yield finding._replace(meaning="this station's")
        elif name == "beat":
            yield (
                finding._replace(meaning="advancing")
                if beating
                else finding._replace(quality="stale", problem=_FROZEN)
            )
        elif name == "timeout":
            yield _timeout(station, finding._replace(unit="s"), raw * layout.TIMEOUT_UNIT)
        elif item.name == "flags":
            flags = ("permit", "following") if pump is None else layout.PUMP_FLAGS
            yield finding._replace(
                meaning=", ".join(f for bit, f in enumerate(flags) if raw >> bit & 1) or "none set"
            )
        elif (
            (reading := measured.get(item.name))
            and reading.quality != "absent"
            and name not in station.wiring.inputs
        ):
            problem = real_problem(struct.pack(">f", raw)) if item.type == "REAL" else None
            if reading.quality == "bad" and not problem:
                problem = "the PLC marks it bad. Check the sensor; if there is none, list it in block.absent."
            yield _in_units(
                station, finding._replace(quality=reading.quality, problem=problem), reading.value
            )


def _timeout(station: Station, finding: Finding, seconds: float) -> Finding:
    cycle, problem = station.settings.cycle, None
    if station.settings.in_control and seconds < 2 * cycle:
        problem = (
            f"the PLC gives up after {seconds:g} s, under two cycles of {cycle:g} s. "
            "Raise the PLC's timeout, or shorten control.cycle."
        )
    return finding._replace(value=seconds, problem=problem)
