"""The real programs as processes, and a simulated site behind proxies for them to talk to."""

import subprocess
import threading
import time
from contextlib import ExitStack, contextmanager
from types import SimpleNamespace

from controller.station.document import parse_document
from simulator.real_time import in_real_time
from simulator.scenario import build_scenario
from simulator.serving import Served
from simulator.site import Site
from tests.support.files import ROOT, as_text, changed
from tests.support.proxy import Proxy
from tests.support.wired import at_ports


def brisk(data, flow, **changes):
    """Holds a flow, moves quickly, and is patient with a busy machine."""
    control = {"mode": "control", "cycle": 0.1, "ramp": 10, "stale_after": 5, "resume_after": 1}
    control["target"] = {"kind": "flow", "value": flow}
    return changed(changed(data, control=control, mqtt=None), **changes)


def scenario_of(data, **keys):
    files = (data, {"version": 1} | keys)
    return build_scenario(*(parse_document(as_text(file), ROOT / "file.yaml") for file in files))


@contextmanager
def process(command, log, **options):
    with (
        log.open("w") as out,
        subprocess.Popen(command, cwd=ROOT, stdout=out, stderr=out, **options) as child,
    ):
        try:
            yield child
        finally:
            child.kill()
            print(log.read_text())  # shown if the test fails


@contextmanager
def scanning(data, plc):
    """A site in real time, whose two areas are in `plc`: anything with `Served`'s `publish` and `command`."""
    site, done = Site(scenario_of(data)), threading.Event()
    scans = in_real_time(site, plc, 0.1, lambda moment: not done.wait(moment - time.monotonic()))
    next(scans)  # here, where a failure is seen at once
    (thread := threading.Thread(target=list, args=(scans,))).start()
    try:
        yield site
    finally:
        done.set()
        thread.join()


@contextmanager
def live_site(data):
    """Gives `site`, `proxies`, and `at(data)`, which points a station's devices at them."""
    with ExitStack() as stack:
        served = stack.enter_context(
            Served(scenario_of(data).station, ports=dict.fromkeys(data["devices"], 0))
        )
        site = stack.enter_context(scanning(data, served))
        proxies = {name: stack.enter_context(Proxy(port)) for name, port in served.ports.items()}
        ports = {name: proxy.port for name, proxy in proxies.items()}
        yield SimpleNamespace(site=site, proxies=proxies, at=lambda other: at_ports(other, ports))
