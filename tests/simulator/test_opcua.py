"""Rehearsing an OPC UA station."""

import pytest

from controller import layout
from controller.errors import InputError
from simulator.serving import Served
from tests.support.files import station_of
from tests.support.wired import WAIT, block_station, command_of, wired

DEVICE = {"protocol": "opc-ua", "host": "127.0.0.1", "timeout": 10}


def rehearsed(**keys):
    signals = {
        "flow": 'ns=3;s="Station"."flow"',
        "P2.hand": '"Station".state.%X9',
        "P1.running": '"Station".state.%X1',
    }
    areas = {"block__status": '"Pumpwright_Status"', "block__command": "ns=4;i=2"}
    return block_station(pumps=2, devices={"plc": DEVICE | keys}, signals=signals, **areas)


def test_the_simulator_serves_the_block_and_signals_at_the_files_node_ids():
    with wired(rehearsed()) as rig:
        snapshot = rig.read_until(lambda snapshot: snapshot.link == "up")
        assert (snapshot.beat, snapshot.readings["flow"].value, snapshot.problems) == (
            7,
            pytest.approx(0.25),
            {},
        )
        assert [(pump.running, pump.hand) for pump in snapshot.pumps] == [(True, False), (False, False)]
        assert rig.writer.write(command_of(rig.station), 4 * WAIT)
        assert layout.COMMAND.packing(2).unpack(rig.served.command())[3:7] == (
            7,
            layout.ACTIVE,
            layout.RUN,
            8000,
        )


def test_it_does_not_pretend_to_be_a_secure_plc():
    station = station_of(rehearsed(cert_file="a.pem", trust="b.der"))
    with pytest.raises(InputError, match="only with security: none"), Served(station, ports={"plc": 0}):
        pass
