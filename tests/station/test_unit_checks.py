"""Figures in the wrong unit or on the wrong datum. The small station's shut-off head is 60 m."""

import pytest

from tests.support.files import changed
from tests.support.small_station import notes, small

SOUND = {
    "system": {"static_head": 40, "resistance": 1e-4},
    "limits": {"min_suction_level": 1, "max_discharge_head": 58},
}


@pytest.mark.parametrize(
    ("change", "words"),
    [
        ({"limits__max_discharge_head": 5.8}, "limits.max_discharge_head: is below system.static_head"),
        ({"system__static_head": 131, "limits__max_discharge_head": 190}, "which no pump can lift"),
        ({"system__resistance": 1296}, "system.resistance: loses more at one pump's flow"),
        ({"models__m__motor__rated_power": 55000}, "rated_power: is far above"),
        ({"limits__min_suction_level": 50}, "limits.min_suction_level: is above system.static_head"),
    ],
)
def test_a_station_that_cannot_work_gets_a_note(change, words):
    (note,) = notes(changed(small(**SOUND), **change))
    assert words in note


def test_a_datum_at_sea_level_is_no_cause_for_doubt():
    assert notes(small(**SOUND)) == []
    assert notes(small(system={"static_head": 840, "resistance": 1e-4})) == []
    high = {"min_suction_level": 801, "max_discharge_head": 858}
    assert notes(small(system={"static_head": 840, "resistance": 1e-4}, limits=high)) == []
