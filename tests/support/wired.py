"""A served station behind proxies, with the field code at the other end."""

import shutil
import subprocess
import sys
from contextlib import ExitStack, contextmanager
from types import SimpleNamespace

import pytest

from controller import layout
from controller.control.snapshot import Command, PumpCommand
from controller.field.station_link import open_field
from simulator.serving import Served
from tests.support.files import changed, example, station_of
from tests.support.mosquitto import wait_for
from tests.support.proxy import Proxy

WAIT = 5.0  # for what should come at once, on a busy machine


def block_station(protocol="s7", pumps=5, **changes):
    areas = ("DB10.DBB0", "DB11.DBB0") if protocol == "s7" else ("40001", "41001")
    data = example(
        "m-station",
        pumps={f"P{n + 1}": {"model": "main", "drive": {"speed": [0.6, 1.0]}} for n in range(pumps)},
        devices={"plc": {"protocol": protocol, "host": "127.0.0.1"}},
        block={"device": "plc", "status": areas[0], "command": areas[1], "absent": ["discharge_level"]},
        control__cycle=1,
        mqtt=None,
        web=None,
    )
    return changed(data, **changes)


def own_station(**changes):
    return example("own-addresses", **changes)


def status_of(station, beat=7, flags=1, bad=0, accepted=0, pumps=None, **readings):
    """By default the first pump runs at 90 %, giving 600 m3/h for 80 kW, and the rest stand by."""
    names = station.works.names
    values = {
        "suction_level": 2.0,
        "discharge_head": 40.0,
        "discharge_level": 0,
        "flow": 900.0,
        "setpoint": 0,
    }
    pumps = pumps or [(3, 9000, 0, 0, 600.0, 80.0)] + [(1, 0, 0, 0, 0.0, 0.0)] * (len(names) - 1)
    head = (1, layout.signature(station.name, names), beat, accepted, flags, bad, 150, 0)
    words = (
        *head,
        *(values | readings).values(),
        0,
        0,
        0,
        0,
        *(word for pump in pumps for word in pump),
        beat,
    )
    return layout.STATUS.packing(len(names)).pack(*words)


def command_of(station, speed=0.8, active=True):
    _, *rest = station.works.names
    return Command(active, False, 7, (PumpCommand(True, speed), *(PumpCommand(False, 0.0) for _ in rest)))


def at_ports(data, ports):
    return changed(data, **{f"devices__{name}__port": port for name, port in ports.items()})


@contextmanager
def wired(data, served_as=None):
    """`served_as` is the station as it really is, where the file given to the field code is wrong."""
    with ExitStack() as stack:
        true = station_of(served_as or data)
        served = stack.enter_context(Served(true, ports=dict.fromkeys(true.spec.devices, 0)))
        served.publish(status_of(true))
        proxies = {name: stack.enter_context(Proxy(port)) for name, port in served.ports.items()}
        rig = SimpleNamespace(served=served, proxies=proxies, proxy=proxies.get("plc"), now=0.0, true=true)
        rig.data = at_ports(data, {name: proxy.port for name, proxy in proxies.items()})
        rig.station = station_of(rig.data)
        rig.field, rig.writer = open_field(rig.station, lambda: rig.now)
        stack.callback(rig.field.close)
        rig.read = lambda: rig.field.read(WAIT)
        rig.read_until = lambda wanted: until(lambda: snapshot if wanted(snapshot := rig.read()) else None)
        yield rig


def until(found, seconds=20.0):
    return wait_for(found, seconds)


def tool(name):
    return shutil.which(name) or pytest.skip(f"install {name}")


@contextmanager
def serial_line(folder, far_end=None):
    """Two ends of a null-modem cable; or one end, joined to a TCP port on loopback."""
    ends = [folder / "near", folder / "far"][: 1 if far_end else 2]
    sides = [f"pty,raw,echo=0,link={end}" for end in ends] + [f"tcp:127.0.0.1:{far_end}"] * bool(far_end)
    with subprocess.Popen([tool("socat"), *sides]) as socat:
        try:
            until(lambda: all(end.exists() for end in ends))
            yield [str(end) for end in ends]
        finally:
            socat.terminate()


def pumpwright(*arguments):
    return [sys.executable, "-m", "controller", *map(str, arguments)]


def s7_requests(proxy, function):
    return [data for data in proxy.requests() if data[5] == 0xF0 and data[17] == function]


def writes(rig):
    if rig.station.spec.devices["plc"].protocol == "s7":
        return s7_requests(rig.proxy, 5)
    return [data for data in rig.proxy.requests() if data[7] > 4]


def put_get_off(reply):
    """For `Proxy.on_reply`: an S7-1200 accepts the connection, and answers each job with error 16#8104."""
    if reply[5] != 0xF0 or reply[19] == 0xF0:
        return reply
    return bytes.fromhex("03000013 02f080 3202 0000") + reply[11:13] + bytes.fromhex("0000 0000 8104")
