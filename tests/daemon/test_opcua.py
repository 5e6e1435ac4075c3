"""`pumpwright run` in closed loop with node-opcua, encrypted."""

import pytest

from controller import layout
from tests.support.commissioned import brisk, scanning
from tests.support.files import changed, example, written
from tests.support.mosquitto import wait_for
from tests.support.opcua_plc import Pki, UaPlc

M = brisk(example("m-station"), 13000, control__cycle=0.25)
PATIENCE = 120


def test_it_controls_through_a_restart_and_gives_an_untrusted_server_nothing(spawn, tmp_path):
    pki = Pki(tmp_path)
    with UaPlc(pki, M) as plc, scanning(M, plc) as site:

        def settles(following, flow):
            wait_for(
                lambda: (
                    site.plc.following == following
                    and 3600 * site.plant.waterway.flow == pytest.approx(flow, rel=0.01)
                ),
                PATIENCE,
            )

        # The plant's own control wants another flow, so that the flow itself shows who is in charge.
        station = written(tmp_path, changed(pki.over_opcua(M, plc.port), control__target__value=14500))
        daemon = spawn("run", station, "--state-dir", tmp_path / "state")
        settles(True, 14500)

        plc.stop()
        plc.start(pki.stranger)
        settles(False, 13000)
        wait_for(lambda: "(CN=stranger, thumbprint" in daemon.log.read_text(), PATIENCE)
        assert plc.ask(report=True)["sessions"] == 0 and not any(plc.command())

        plc.stop()
        plc.start(namespaces=["urn:di", "urn:added", "http://www.siemens.com/simatic-s7-opcua"])
        settles(True, 14500)
        daemon.terminate()
        assert daemon.wait(30) == 0
        assert not layout.COMMAND.packing(5).unpack(plc.command())[4] & layout.ACTIVE
        assert site.plc.starters.log == []
    assert "Traceback" not in daemon.log.read_text()
