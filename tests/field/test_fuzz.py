"""Seeded mischief with replies: cut, repeated, reordered and corrupted. PUMPWRIGHT_FUZZ sets the rounds.

Neither S7 nor Modbus TCP has a checksum of its own, so only their headers are corrupted. An RTU reply names
no request, so an old one comes again only if its request went unanswered.
"""

import os
import random
from collections import Counter
from contextlib import closing

import pytest

from controller.field.devices import Links
from controller.field.link import LinkError
from controller.station.addresses import Address
from controller.station.schema.links import DeviceSpec
from tests.support.modbus_devices import RTU_OVER_TCP, TCP, Device
from tests.support.s7_device import Cpu, content, fragments

ROUNDS = int(os.environ.get("PUMPWRIGHT_FUZZ", 80))
KINDS = ["cut", "repeated", "reordered", "corrupted", "noise", *["none"] * 7]


class Mischief:
    def __init__(self, guarded, numbered):
        """`guarded`: how many of a frame's first bytes the protocol can check."""
        self._rng, self._guarded, self._numbered = random.Random(2), guarded, numbered
        self._held = self._last = b""
        self.done, self._deck = Counter(), []

    def __call__(self, frame):
        rng, held, last = self._rng, self._held, self._last
        self._held, self._last = b"", frame
        if held:
            return rng.choice([held + frame, frame + held]) if self._numbered else held + frame
        self._deck = self._deck or rng.sample(KINDS, len(KINDS))  # so that even a short run has each
        kind = self._deck.pop()
        self.done[kind] += 1
        if kind == "cut":
            return rng.choice([frame[: rng.randrange(len(frame))], frame[rng.randrange(1, len(frame)) :]])
        if kind == "repeated":
            return (last if self._numbered and rng.random() < 0.5 else frame) + frame
        if kind == "reordered":
            self._held = frame
            return b""
        if kind == "corrupted":
            at = rng.randrange(min(self._guarded, len(frame)))
            return frame[:at] + bytes([frame[at] ^ rng.randrange(1, 256)]) + frame[at + 1 :]
        return rng.randbytes(rng.randrange(1, 20)) + frame if kind == "noise" else frame


def fuzz(keys, mischief, spans, truth):
    outcomes, connected = Counter(), False
    with closing(Links().reading(DeviceSpec(**keys, timeout="0.02"))) as link:
        for _ in range(ROUNDS):
            asked = spans()
            try:
                if not connected:
                    link.connect()
                connected, answers = True, link.read(asked)
            except LinkError:
                link.close(abort=True)
                connected = False
                outcomes["failed"] += 1
                continue
            for span, answer in zip(asked, answers, strict=True):
                outcomes[
                    "right" if answer == truth(span) else "wrong" if isinstance(answer, bytes) else "refused"
                ] += 1
    print(dict(outcomes), dict(mischief.done))
    assert outcomes["wrong"] == 0
    assert outcomes["right"] > ROUNDS / 10, "it never recovered"
    assert len(mischief.done) == 6


@pytest.mark.parametrize("protocol", [TCP, RTU_OVER_TCP])
def test_modbus(protocol):
    rng, mischief = random.Random(1), Mischief(9 if protocol == TCP else 999, numbered=protocol == TCP)

    def spans():
        return [Address("holding", 0, 2 * rng.randrange(5000), None, rng.choice([2, 2, 4, 20]))]

    def truth(span):
        return b"".join((1000 + at // 2).to_bytes(2) for at in range(span.start, span.start + span.size, 2))

    with Device(protocol, wire=lambda _, frame: [mischief(frame)]) as device:
        fuzz(device.keys, mischief, spans, truth)


def test_s7():
    rng, mischief = random.Random(1), Mischief(25, numbered=True)

    def spans():
        sizes = rng.choices([1, 2, 4, 30], k=rng.randrange(1, 4))
        return [Address("DB", rng.randrange(1, 9), rng.randrange(999), None, size) for size in sizes]

    with Cpu(lambda reply: mischief(b"".join(fragments(reply)))) as cpu:
        fuzz(cpu.keys, mischief, spans, lambda span: content(0x84, span.block, span.start, span.size))
