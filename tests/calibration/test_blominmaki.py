"""The real record, where the catalogue is over 20 % out on flow and 4 % on power."""

import pytest

from tests.benchmarks.blominmaki import Blominmaki
from tests.support.in_process import pumpwright


@pytest.fixture(scope="module")
def site():
    return Blominmaki()


@pytest.mark.parametrize("held_out", ["days", "levels"])
def test_the_fit_carries_to_rows_that_it_did_not_see(site, tmp_path, held_out):
    judged = site.days >= 8 if held_out == "days" else site.levels > 2.2
    count, flow, power = site.errors(site.calibrated(tmp_path, ~judged), judged)
    assert count > 300 and flow < 8 and power < 1.75


def test_idle_pumps_and_rags_are_found(site):
    pumps = {
        p["name"]: p for p in pumpwright("calibrate", site.station, site.history, "--json").record["pumps"]
    }
    assert [name for name, pump in pumps.items() if pump["method"] == "kept"] == ["P12", "P13"]
    assert all(pumps[name]["wear"]["run_loss_after_4h"] > 3 for name in ("P14", "P22", "P23", "P24"))
