"""The daemon in a process of its own, one timed cycle for each byte on standard input.

It imports what `pumpwright run` does and nothing of the tests, so that its memory is the daemon's.
"""

import json
import sys
import time
from array import array
from collections import Counter
from pathlib import Path

import snap7

import controller.cli.main  # noqa: F401
from controller.daemon.cycle import Daemon
from controller.daemon.logs import LogWriter
from controller.station.load import read_station

SPARE_BLOCK = 12


class SteppedClock:
    def __init__(self):
        self.seconds, self._began = 0.0, time.time()

    def now(self):
        return self.seconds

    def utc(self):
        return self._began + self.seconds


def resident_mb():
    lines = Path("/proc/self/status").read_text().splitlines()
    return next(int(line.split()[1]) for line in lines if line.startswith("VmRSS")) * 1024 / 1e6


def main(station_file, state_dir, cycles):
    station, clock, states, resident = read_station(station_file), SteppedClock(), Counter(), []
    block, bare = station.wiring.block, snap7.Client()
    times = {name: array("f", bytes(4 * cycles)) for name in ("cycle", "cpu", "bare")}
    if over_s7 := station.spec.devices["plc"].protocol == "s7":
        bare.connect("127.0.0.1", 0, 1, station.spec.devices["plc"].tcp_port)
    with LogWriter():
        daemon = Daemon(station, state_dir, clock)
        for count in range(cycles):
            sys.stdin.buffer.read(1)
            clock.seconds += station.settings.cycle
            began, cpu = time.perf_counter(), time.thread_time()
            report = daemon.cycle()
            ended, times["cpu"][count] = time.perf_counter(), time.thread_time() - cpu
            if over_s7:
                bare.db_read(block.status.block, 0, block.status.size)
                bare.db_write(SPARE_BLOCK, 0, bytearray(block.command.size))
            times["cycle"][count], times["bare"][count] = ended - began, time.perf_counter() - ended
            states[report.state] += 1
            if (count + 1) % (cycles // 10) == 0:
                resident.append(resident_mb())
            print(flush=True)
        sys.stdin.buffer.read(1)
        daemon.close("the benchmark is over")
    print(json.dumps({"states": states, "resident": resident} | {name: list(t) for name, t in times.items()}))


if __name__ == "__main__":
    main(Path(sys.argv[1]), Path(sys.argv[2]), int(sys.argv[3]))
