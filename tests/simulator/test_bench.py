"""Hardware in the loop."""

import json
import struct
import sys
import time
from contextlib import ExitStack, closing, contextmanager
from types import SimpleNamespace

import pytest

from controller.errors import InputError
from controller.field.station_link import open_field
from controller.station.addresses import parse_modbus, parse_s7
from simulator.bench import Bench
from simulator.io_list import read_io_list
from simulator.memory import Memory
from simulator.servers import start_servers
from tests.support import in_process
from tests.support.commissioned import brisk, process, scenario_of
from tests.support.files import changed, example, station_of, written
from tests.support.ports import free_port
from tests.support.proxy import Proxy
from tests.support.small_station import small
from tests.support.wired import WAIT, at_ports, pumpwright, s7_requests, until

# Pump B alone against 48 m gives 200 m³/h, by its curve 60 − 0.0003·Q².
STATION = small(system={"static_head": 50, "resistance": 0}, control={"target": {"kind": "flow", "value": 1}})
PLANT = {"suction_level": 2, "noise": 0, "start_delay": 1, "ramp": 100}
IO = {
    "version": 1,
    "plc": {"protocol": "s7", "host": "127.0.0.1"},
    "signals": {
        "bench": "M0.0",
        "A.command.run": "Q0.0",
        "B.command.run": "Q0.1",
        "A.command.speed": {"address": "QW2", "raw": [0, 27648], "scale": [0, 50], "unit": "Hz"},
        "suction_level": {"address": "IW4", "raw": [0, 27648], "scale": [0, 8]},
        "flow": "DB1.DBD0",
        "A.speed": {"address": "DB1.DBD4", "unit": "%"},
        "B.running": "I0.1",
        "B.fault": {"address": "I0.2", "invert": True},
        "beat": "MW2",
    },
}


@contextmanager
def bench(folder, io=IO, **scenario):
    """A PLC that is only memory, for the test to play."""
    scenario, memory = scenario_of(STATION, plant=PLANT, **scenario), Memory()
    parse = parse_s7 if io["plc"]["protocol"] == "s7" else parse_modbus
    io_list = read_io_list(written(folder, io), scenario.station.spec)
    memory.cover(signal.address for signal in (io_list.sensors | io_list.outputs).values())
    with ExitStack() as stack:
        port = start_servers(stack, {"plc": io_list.plc}, {"plc": memory}, "127.0.0.1", {"plc": 0})["plc"]
        proxy = stack.enter_context(Proxy(port))
        file = written(folder, changed(io, plc__port=proxy.port, plc__timeout=10))
        plant = stack.enter_context(closing(Bench(scenario, read_io_list(file, scenario.station.spec))))
        yield SimpleNamespace(
            proxy=proxy,
            memory=memory,
            plant=plant.site.plant,
            run=lambda seconds: [plant.step(1.0) for _ in range(seconds)][-1],
            set=lambda address, data: memory.put(parse(address), data),
            get=lambda address, form: struct.unpack(form, memory.get(parse(address)))[0],
        )


def test_outputs_move_the_pumps_and_the_sensors_arrive_as_a_card_would_give_them(tmp_path):
    with bench(tmp_path) as plc:
        plc.set("M0.0", b"\1")
        assert plc.run(1) is None
        assert (plc.get("IW4", ">h"), plc.get("DB1.DBD0", ">f"), plc.get("IB0", "B")) == (27648 / 4, 0, 0b100)
        plc.set("Q0.1", b"\1")
        plc.run(3)
        assert (plc.get("DB1.DBD0", ">f"), plc.get("IB0", "B")) == (pytest.approx(200, rel=1e-3), 0b110)
        plc.set("QB0", b"\1")
        plc.set("QW2", struct.pack(">h", 26266))  # 95 %
        plc.run(3)
        assert plc.get("DB1.DBD4", ">f") == pytest.approx(95, abs=0.01)
        assert plc.get("DB1.DBD0", ">f") == pytest.approx(((60 * 0.95**2 - 48) / 3e-4) ** 0.5, rel=1e-3)
        assert plc.get("MW2", ">h") == 7


def test_a_modbus_plc(tmp_path):
    word = {"type": "uint16", "factor": 0.1}
    signals = {"bench": "10001", "A.command.run": "00001", "B.command.run": "00002", "B.running": "00011"}
    signals |= {
        "A.command.speed": word | {"address": "30001", "unit": "%"},
        "flow": word | {"address": "40001"},
    }
    with bench(tmp_path, changed(IO, plc__protocol="modbus-tcp", signals=signals)) as plc:
        plc.set("10001", b"\1"), plc.set("00002", b"\1")
        assert plc.run(3) is None
        assert (plc.get("40001", ">H"), plc.get("00011", "B")) == (2000, 1)


def test_a_scenarios_faults_reach_the_plc(tmp_path):
    faults = [{"kind": "trip", "pump": "B", "at": 4}, {"kind": "bad", "signal": "suction_level", "at": 4}]
    with bench(tmp_path, faults=faults) as plc:
        plc.set("M0.0", b"\1"), plc.set("Q0.1", b"\1")
        plc.run(3)
        assert plc.get("IB0", "B") == 0b110
        plc.run(2)
        assert (plc.get("IB0", "B"), plc.get("IW4", ">h"), plc.get("DB1.DBD0", ">f")) == (0, 32767, 0)


def test_nothing_is_written_to_a_plc_that_does_not_say_it_is_on_a_bench(tmp_path):
    with bench(tmp_path) as plc:
        assert "bench (M0.0) is off" in plc.run(3)
        assert not s7_requests(plc.proxy, 5)
        plc.set("M0.0", b"\1")
        plc.run(1)
        sent = len(s7_requests(plc.proxy, 5))
        plc.set("M0.0", b"\0")
        plc.run(3)
        assert len(s7_requests(plc.proxy, 5)) == sent > 0


def test_the_plant_stands_still_through_an_outage_and_then_goes_on(tmp_path):
    with bench(tmp_path) as plc:
        plc.set("M0.0", b"\1")
        plc.run(2)
        plc.proxy.cut()
        assert f"127.0.0.1:{plc.proxy.port}" in plc.run(5)
        plc.proxy.restore()
        assert (plc.run(1), plc.plant.time) == (None, 3)


def test_an_address_that_fails_is_named(tmp_path):
    with bench(tmp_path) as plc:
        plc.set("M0.0", b"\1")
        plc.set("QW2", b"\x7f\xff")
        assert plc.run(1).startswith("A.command.speed (QW2) holds no sensible value")
        plc.set("QW2", b"\0\0")
        del plc.memory.areas["DB", 1][4:]
        assert plc.run(1).startswith("flow (DB1.DBD0) and its neighbours cannot be written")
        del plc.memory.areas["Q", 0][2:]
        assert plc.run(1).startswith("A.command.speed (QW2) cannot be read")


@pytest.mark.parametrize(
    ("signals", "words"),
    [
        ({"bench": None, "A.command.speed": None}, "needs bench, A.command.speed from the PLC"),
        ({"flwo": "MD20"}, "Did you mean 'flow'"),
        ({"B.command.speed": "MD20"}, "no signal 'B.command.speed'"),
        ({"flow": "PID20"}, "cannot be written"),
        ({"B.running": "M0.0"}, "overlaps bench"),
        ({"flow": "ID2"}, "overlaps suction_level"),
        ({"flow": {"address": "MD20", "plausible": [0, 1]}}, "station file only"),
    ],
)
def test_a_mistake_in_the_list_is_told_with_its_line(tmp_path, signals, words):
    file = written(tmp_path, changed(IO, **{f"signals__{name}": keys for name, keys in signals.items()}))
    with pytest.raises(InputError, match=rf"station\.yaml:\d+: signals.*{words}"):
        read_io_list(file, station_of(STATION).spec)


@pytest.mark.parametrize(
    ("scenario", "options", "code", "words"),
    [
        ({}, [], 1, "refuses the connection"),
        ({}, ["--listen", "127.0.0.2"], 2, "--listen does not apply"),
        ({"plc": {"timeout": 3}}, [], 2, "plc.timeout is the emulated PLC's"),
        ({"faults": [{"kind": "permit_off", "at": 1}]}, [], 2, "permit_off is the emulated PLC's"),
    ],
)
def test_the_command_says_why_it_could_not(tmp_path, scenario, options, code, words):
    io = written(tmp_path, changed(IO, plc__port=free_port()), "io.yaml")
    options = [*options, "--scenario", written(tmp_path, {"version": 1} | scenario, "scenario.yaml")]
    outcome = in_process.pumpwright(
        "simulate", written(tmp_path, STATION), "--plant-only", io, "--duration", 0.2, *options
    )
    assert (outcome.code, outcome.out) == (code, "")
    assert words in outcome.err.splitlines()[-1]


def test_plant_plc_and_daemon_close_the_loop_as_three_processes(tmp_path):
    port = free_port()
    station = at_ports(example("m-station", staging={"start_gap": 1}), {"plc": port})
    local, wanted = (written(tmp_path, brisk(station, flow), f"{flow}.yaml") for flow in (8000, 7200))
    io = written(tmp_path, example("plc/m-station-io", plc__port=port, plc__timeout=5), "io.yaml")
    scenario = written(tmp_path, {"version": 1, "plant": {"start_delay": 0.5}}, "scenario.yaml")
    plant = pumpwright("simulate", local, "--scenario", scenario, "--plant-only", io, "--json")
    plc = [sys.executable, "-m", "tests.support.external_plc", local, io]

    gauge, _ = open_field(station_of(brisk(station, 1, control__mode="advise")), time.monotonic)

    def delivers(flow, following):
        seen = gauge.read(WAIT)
        steady = seen.readings["flow"].value * 3600 == pytest.approx(flow, rel=0.02)
        return steady and ('"controlling"' in log.read_text()) == following

    (log := tmp_path / "daemon").touch()
    with closing(gauge), process(plant, tmp_path / "plant") as water, process(plc, tmp_path / "plc"):
        until(lambda: delivers(8000, following=False), 90)
        with process(pumpwright("run", wanted, "--state-dir", tmp_path), log):
            until(lambda: delivers(7200, following=True), 90)
        water.terminate()
        assert water.wait(30) == 0
    told = [json.loads(line) for line in (tmp_path / "plant").read_text().splitlines() if line[0] == "{"]
    assert (told[0]["flow"], told[0]["following"]) == (0, None)
    assert told[-1]["speeds"]["V1"] > 0
