"""The cycle with the Modbus server, Sparkplug and OPC UA on, beside the same station with them off.

The station is that of the benchmark `cycle`. A client reads the Modbus server after every fifth cycle,
and the page is on. Cycles are 20 ms apart. `python -m tests.benchmarks.scada_cycle [CYCLES]`
"""

import json
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import numpy as np
from pymodbus.client import ModbusTcpClient

from controller.station.addresses import Address
from simulator.serving import Served
from simulator.site import Site
from tests.benchmarks.cycle import eight_pumps
from tests.support.commissioned import scenario_of
from tests.support.files import ROOT, changed, written
from tests.support.mosquitto import Mosquitto
from tests.support.ports import free_port
from tests.support.timed_daemon import SPARE_BLOCK
from tests.support.wired import at_ports

APART = 0.02
OPC_UA = {
    "devices__plc__protocol": "opc-ua",
    "block__status": '"Pumpwright_Status"',
    "block__command": '"Pumpwright_Command"',
}


def measure(cycles, folder, serving, changes):
    port = free_port()
    if serving:
        changes = changes | {
            "mqtt__sparkplug": {"group": "water"},
            "web": {"listen": f"127.0.0.1:{free_port()}"},
        }
        changes["scada"] = {"modbus": {"listen": f"127.0.0.1:{port}"}}
    with Mosquitto(folder) as broker:
        scenario = scenario_of(data := changed(eight_pumps(broker, 1.0), **changes))
        site, served = Site(scenario), Served(scenario.station, ports={"plc": 0})
        if data["devices"]["plc"]["protocol"] == "s7":
            served.memories["plc"].cover([Address("DB", SPARE_BLOCK, 0, None, 256)])
        with served, (folder / "log").open("w") as log:
            file, rtu = written(folder, at_ports(data, served.ports)), ModbusTcpClient("127.0.0.1", port=port)
            command = [sys.executable, "-m", "tests.support.timed_daemon", file, folder, str(cycles)]
            pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE, "stderr": log}
            with subprocess.Popen(command, cwd=ROOT, **pipes) as daemon:
                for count in range(1, cycles + 1):
                    site.step(served.command(), 1.0)
                    served.publish(site.status)
                    daemon.stdin.write(b"."), daemon.stdin.flush()
                    assert daemon.stdout.readline(), (folder / "log").read_text()
                    if serving and count % 5 == 0:
                        assert not rtu.read_input_registers(0, count=56).isError()
                    time.sleep(APART)
                rtu.close()
                return json.loads(daemon.communicate()[0])


def main(cycles=5000):
    runs = {
        "all off, over S7": (False, {}),
        "all on, over S7": (True, {}),
        "all on, over OPC UA": (True, OPC_UA),
    }
    for name, (serving, changes) in runs.items():
        with tempfile.TemporaryDirectory() as folder:
            figures = measure(cycles, Path(folder), serving, changes)
        median, high = 1000 * np.percentile(figures["cycle"], [50, 99])
        size, held = figures["resident"][-1], figures["states"].get("controlling", 0)
        print(
            f"{name:20} median {median:.1f} ms, 99 % {high:.1f} ms, {size:.0f} MB; {held} cycles in control"
        )


if __name__ == "__main__":
    main(*map(int, sys.argv[1:]))
