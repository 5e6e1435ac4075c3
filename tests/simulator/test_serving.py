import errno
import socket
import struct

import pytest

from controller import layout
from controller.errors import InputError, PumpwrightError
from controller.station.addresses import parse_s7
from simulator.serving import Served
from tests.support.files import offline_m, station_of
from tests.support.ports import free_port
from tests.support.wired import WAIT, block_station, command_of, own_station, status_of, wired


@pytest.fixture(params=["s7", "modbus-tcp"])
def protocol(request):
    return request.param


def test_it_listens_on_loopback_whatever_host_the_file_names(protocol):
    port = free_port()
    with Served(
        station_of(block_station(protocol, devices__plc__host="plc.invalid", devices__plc__port=port))
    ):
        socket.create_connection(("127.0.0.1", port)).close()
        with socket.socket() as beside:  # possible only if the server did not take every address
            beside.bind(("127.0.0.2", port))


def test_a_taken_port_is_refused_and_not_shared(protocol):
    station = station_of(block_station(protocol, devices__plc__port=free_port()))
    with Served(station), pytest.raises(PumpwrightError, match="is taken"):
        Served(station).__enter__()


def test_a_privileged_port_is_refused_with_another_to_use(monkeypatch):
    def bind(*_):
        raise PermissionError(errno.EACCES, "Permission denied")

    monkeypatch.setattr(socket.socket, "bind", bind)
    with pytest.raises(PumpwrightError, match=r"port 102 needs privileges.*1102"):
        Served(station_of(block_station())).__enter__()


def test_a_failed_start_leaves_no_server_behind():
    port = free_port()
    with socket.create_server(("127.0.0.1", 0)) as taken, pytest.raises(PumpwrightError, match="meter"):
        Served(station_of(own_station()), ports={"plc": port, "meter": taken.getsockname()[1]}).__enter__()
    socket.create_server(("127.0.0.1", port)).close()


def test_two_devices_share_a_port_only_as_units_of_one_gateway():
    data = own_station(devices__plc__port=free_port(), devices__meter__port=free_port())
    data["devices"]["second"] = data["devices"]["meter"] | {"unit": 2}
    with Served(station_of(data)) as served:
        assert served.ports["second"] == served.ports["meter"]
    data["devices"]["second"] = data["devices"]["meter"] | {"host": "other.invalid"}
    with pytest.raises(InputError, match="meter and second"):
        Served(station_of(data)).__enter__()


def test_a_missing_serial_port_is_told(tmp_path):
    device = {"protocol": "modbus-rtu", "port": str(tmp_path / "tty")}
    with pytest.raises(PumpwrightError, match="cannot be served on"):
        Served(station_of(block_station("modbus-tcp", devices__plc=device))).__enter__()


def test_a_station_without_devices_is_told_so():
    with pytest.raises(InputError, match="nothing to serve"):
        Served(station_of(offline_m()))


def test_values_are_stored_as_the_instruments_would_give_them():
    station = station_of(own_station())
    served = Served(station)
    served.publish(status_of(station, bad=2))
    plc = served.memories["plc"]
    assert struct.unpack(">2h", plc.get(parse_s7("PID256"))) == (6912, 32767)  # a quarter of 8 m; overflow
    assert plc.get(parse_s7("IW0")) == b"\1\7"
    assert plc.get(parse_s7("MW20")) == (4500).to_bytes(2)
    assert served.memories["meter"].areas["input", 0][:4].hex() == "4000479c"  # 80000.0, low word first


def test_command_signals_become_a_standard_command():
    with wired(own_station(control__mode="control")) as rig:
        rig.read()
        packing, beats = layout.COMMAND.packing(3), set()
        for status_beat in (8, 9):
            rig.served.publish(status_of(rig.station, beat=status_beat))
            assert rig.writer.write(command_of(rig.station, 0.75), WAIT)
            beat, signature, owner, echo, flags, *pumps, again = packing.unpack(rig.served.command())
            assert (signature, echo, flags, again) == (rig.field.codec.signature, status_beat, 1, beat)
            assert (bool(owner), pumps) == (True, [1, 7500, 0, 0] + [0] * 8)
            beats.add(beat)
        assert len(beats) == 2
        rig.served.publish(status_of(rig.station, beat=10))
        assert packing.unpack(rig.served.command())[3] == 9, "a silent daemon's echo must grow old"
