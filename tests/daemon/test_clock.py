"""The daemon on an injected clock, through real sockets."""

from controller.daemon.cycle import Daemon
from simulator.serving import Served
from simulator.site import Site
from tests.support.files import changed, example, station_of
from tests.support.trials import scenario_of


class Clock:
    def __init__(self, site, jump):
        self.now = lambda: site.plant.time
        self.utc = lambda: 1.8e9 + self.now() + jump * (self.now() > 200)


def switchings(folder, jump=0.0, restart_at=None):
    """A pump is stopped, and wanted again before it has rested."""
    data = example("m-station", mqtt=None, pumps__V3=None, pumps__F1=None, pumps__F2=None)
    data = changed(data, staging={"min_off": 400, "switch_after": 10}, block__absent=[])
    data["control"]["target"] = {"kind": "flow", "value": "setpoint"}
    flows = [[0, 13000], [0.01, 13000], [0.011, 6000], [0.05, 6000], [0.051, 10600], [1, 10600]]
    scenario = scenario_of(data, plant={"setpoint": {"points": flows}})
    site = Site(scenario)
    with Served(scenario.station, ports={"plc": 0}) as served:
        station, clock = station_of(changed(data, devices__plc__port=served.ports["plc"])), Clock(site, jump)
        daemon = Daemon(station, folder, clock)
        while site.plant.time < 700:
            if site.plant.time == restart_at:
                daemon.close("a test")
                daemon = Daemon(station, folder, clock)
                site.plc.local.step = lambda *_: None  # so that any start is the daemon's
            served.publish(site.status)
            daemon.cycle()
            site.step(served.command(), 5.0)
        daemon.close("a test")
    return [(switching.time, switching.on) for switching in site.plc.starters.log]


def test_neither_a_jump_of_the_wall_clock_nor_a_restart_changes_a_timer(tmp_path):
    (stop, _), (start, _) = plain = switchings(tmp_path / "plain")
    assert 400 <= start - stop <= 460
    assert switchings(tmp_path / "forward", jump=86400) == plain
    assert switchings(tmp_path / "back", jump=-86400) == plain
    (stop, _), (start, _) = switchings(tmp_path / "restarted", restart_at=150)
    assert 400 <= start - stop <= 460
