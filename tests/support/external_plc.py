"""The emulated PLC with no plant of its own: `python -m tests.support.external_plc STATION IO_LIST`.

All that it knows of the water arrives in its memory, and its outputs go nowhere else.
"""

import sys
import time
from pathlib import Path

from controller.field.scaling import bytes_of, reading_of
from simulator.io_list import read_io_list
from simulator.plant.plant import Plant
from simulator.plant.sensors import Sensors
from simulator.plc.plc import Plc
from simulator.scenario import read_scenario
from simulator.serving import Served

SCAN, TIMEOUT = 0.05, 5.0


def take_inputs(image, values):
    for name in ("suction_level", "discharge_head", "flow"):
        setattr(image.waterway, name, values[name])
    for pump in image.machines:
        told = {
            part.split(".")[1]: value for part, value in values.items() if part.startswith(f"{pump.name}.")
        }
        pump.speed, pump.power = told.get("speed", told["running"]), told["power"]
        pump.changing, pump.faults = bool(told["changing"]), {"trip"} if told["fault"] else set()


def outputs_of(image):
    outputs = {"bench": True}
    for pump in image.machines:
        outputs |= {f"{pump.name}.command.run": pump.called, f"{pump.name}.command.speed": pump.speed_wanted}
    return outputs


def main(station_file, io_file):
    scenario = read_scenario(station_file, None)
    station, io_list = scenario.station, read_io_list(io_file, scenario.station.spec)
    # Never stepped: it is the PLC's process image.
    image = Plant(station.spec, scenario.spec.plant.model_copy(update={"noise": 0}), 1, scenario.folder)
    plc, served = Plc(image, Sensors(image, 1), TIMEOUT), Served(station)
    memory = served.memories["plc"]
    memory.cover(signal.address for signal in (io_list.sensors | io_list.outputs).values())
    plc.starters.call(image.machines[0], True, 0.0)  # local control would think it over first
    with served:
        began = time.monotonic()
        while True:
            with memory.lock:
                values = {
                    name: reading_of(s, memory.get(s.address)).value for name, s in io_list.sensors.items()
                }
                now = time.monotonic() - began
                if values["beat"]:
                    take_inputs(image, values)
                    plc.scan(served.command(), now, SCAN)
                    served.publish(plc.refresh(now))
                for name, value in outputs_of(image).items():
                    if signal := io_list.outputs.get(name):
                        memory.put(signal.address, bytes_of(signal, value))
            time.sleep(SCAN)


if __name__ == "__main__":
    main(*map(Path, sys.argv[1:]))
