"""Files that people already have must go on loading, and mean what they meant."""

from pathlib import Path

import pytest

from controller import api
from controller.station.load import read_station
from tests.support.files import reference_file

RELEASED = Path(__file__).parent / "released"


@pytest.mark.parametrize(
    ("name", "pumps"), [("m-station", 5), ("axial", 1), ("liyuzhou", 8), ("sihong", 4), ("blominmaki", 8)]
)
def test_the_reference_stations_load_unchanged(name, pumps):
    station = read_station(reference_file(f"stations/{name}.yaml"))
    assert (station.name, len(station.works.pumps)) == (name, pumps)


def test_a_version_1_file_keeps_its_meaning():
    station = read_station(RELEASED / "version-1.yaml")
    assert station.works.names == ["P1", "P2", "3号泵", "P4", "P5", "P6"]
    assert station.notes == ()
    settings, wiring = station.settings, station.wiring
    assert (settings.in_control, settings.cycle, settings.ramp, settings.stop_timeout) == (True, 2, 0.02, 90)
    assert (settings.staging.min_saving, settings.staging.rotate_after) == (0.01, 172800)
    assert (settings.target.kind, settings.target.value, settings.target.allowed) == ("level", 3, (2, 4))
    assert (wiring.block.status.block, wiring.block.command.block) == (10, 11)
    assert set(wiring.inputs) == {"P1.power", "discharge_head"}

    # 60 − 0.001·Q² is 50 m at 100 l/s, where the shaft takes 40 + 0.3·100 kW.
    booster = api.predict(station, {"P2": 1.0}, head=50)
    assert (booster["flow"], booster["power"]) == pytest.approx((100, 70 / 0.94), rel=1e-6)
    # 200 + Q + 10·H is 800 r/min at 200 l/s and 40 m, where the efficiency is 30 + 80 − 40 %.
    fitted = api.predict(station, {"P6": 0.8}, head=40)
    assert (fitted["flow"], fitted["efficiency"]) == pytest.approx((200, 70), rel=1e-6)
