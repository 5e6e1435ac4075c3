import math

import pytest

from controller.field.scaling import beat_bytes, bytes_of, raw_of, reading_of, sensed_bytes
from tests.support.files import station_of
from tests.support.wired import own_station

CARD = {"address": "PIW256", "raw": [0, 27648], "scale": [0, 10]}
LIVE_ZERO = CARD | {"raw": [5530, 27648]}  # 4-20 mA on a card set to 0-20
REGISTER = {"device": "meter", "address": "40001"}


def signal_of(keys, name="suction_level"):
    data = own_station()
    data["signals"][name] = {"device": "plc", **keys}
    wiring = station_of(data).wiring
    return (wiring.inputs | wiring.outputs)[name]


@pytest.mark.parametrize(
    ("name", "keys", "data", "value"),
    [
        ("suction_level", CARD, "3600", 5.0),
        ("suction_level", CARD | {"scale": [10, 0], "unit": "ft"}, "0000", 3.048),
        ("discharge_head", CARD | {"unit": "bar", "elevation": 1.2}, "3600", 5 * 10.19716 + 1.2),
        ("discharge_head", {"address": "MW0", "unit": "psi", "elevation": 0}, "0064", 70.307),
        ("flow", {"address": "MD0", "unit": "l/s"}, "42f6e979", 0.123456),
        ("flow", {"address": "MD0", "type": "dint", "factor": 0.1}, "ffff7360", -1.0),
        ("P1.speed", {"address": "MW0", "unit": "rpm"}, "02e4", 0.5),
        ("P1.power", REGISTER | {"type": "uint16", "factor": 0.01}, "c350", 500e3),
        ("P1.power", REGISTER | {"type": "float32", "word_order": "Little"}, "e97942f6", 123456),
        ("P1.power", REGISTER | {"type": "float32", "byte_order": "little"}, "f64279e9", 123456),
        (
            "P1.power",
            REGISTER | {"type": "real", "word_order": "little", "byte_order": "little"},
            "79e9f642",
            123456,
        ),
    ],
)
def test_counts_become_si_and_back(name, keys, data, value):
    signal = signal_of(keys, name)
    assert reading_of(signal, bytes.fromhex(data))[:2] == (pytest.approx(value, rel=1e-5), "good")
    assert bytes_of(signal, value).hex() == data


@pytest.mark.parametrize(
    ("keys", "counts", "quality"),
    [
        (CARD, 32511, "good"),
        (CARD, 32512, "bad"),
        (CARD, 32767, "bad"),
        (CARD, -4864, "good"),
        (CARD, -4865, "bad"),
        (CARD, -32768, "bad"),
        (LIVE_ZERO, 5400, "good"),
        (LIVE_ZERO, 0, "bad"),
        (CARD | {"raw": [0, 32767]}, 32767, "good"),
        ({"address": "MW0", "factor": 0.01}, -32768, "bad"),
        (REGISTER | {"type": "uint16"}, -1, "bad"),
        (CARD | {"plausible": [0, 5]}, 13824, "good"),
        (CARD | {"plausible": [0, 5]}, 13825, "out_of_range"),
        (CARD | {"plausible": [0, 5]}, -1, "out_of_range"),
    ],
)
def test_quality_at_each_side_of_each_limit(keys, counts, quality):
    reading = reading_of(signal_of(keys), counts.to_bytes(2, signed=True))
    assert (reading.quality, math.isnan(reading.value)) == (quality, quality != "good")


@pytest.mark.parametrize("data", ["7fc00000", "7f800000", "ffffffff"])
def test_a_real_that_is_no_number_is_bad(data):
    assert reading_of(signal_of({"address": "MD0"}), bytes.fromhex(data)).quality == "bad"


@pytest.mark.parametrize("keys", [CARD, {"address": "MD0"}])
@pytest.mark.parametrize("value", [math.nan, 1e39, -1e39])
def test_what_a_type_cannot_hold_is_never_commanded_and_is_sensed_as_bad(keys, value):
    signal = signal_of(keys)
    with pytest.raises(ValueError, match="cannot hold"):
        bytes_of(signal, value)
    assert reading_of(signal, sensed_bytes(signal, value)).quality == "bad"


@pytest.mark.parametrize("address", ["MB0", "MW0", "MD0", "M0.0"])
def test_a_beat_changes_at_every_step_and_has_no_overflow_code(address):
    signal = signal_of({"address": address}, "beat")
    for count in (254, 255, 32766, 32767, 65534, 65535):
        this, following = beat_bytes(signal, count), beat_bytes(signal, count + 1)
        assert raw_of(signal, this) != raw_of(signal, following)
        assert reading_of(signal, this).quality == "good"
