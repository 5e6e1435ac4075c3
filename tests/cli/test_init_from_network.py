"""`init --from`, with EPANET itself as the judge of the curves."""

import os
import warnings

import pytest

from controller import api
from tests.support.files import reference_file
from tests.support.in_process import pumpwright

NETWORKS = ("Net3", "Anytown", "anytown-modified", "van-zyl", "richmond")
CURVES = {
    "one point": [(90, 50)],
    "two points": [(20, 62), (130, 35)],
    "three from shut-off": [(0, 64), (80, 55), (150, 22)],
    "three that bend the other way": [(0, 90), (60, 55), (150, 30)],
    "three from further on": [(30, 63), (80, 55), (150, 22)],
    "many": [(0, 66), (40, 65), (70, 58), (100, 54), (140, 28)],
}


def model(points, units="LPS", lift=45, pump="HEAD c", more=""):
    curve = "\n".join(f"c {flow} {head}" for flow, head in points)
    return f"""[RESERVOIRS]\nlow 3\nhigh {3 + lift}\n[JUNCTIONS]\nj 0\n[PIPES]\nmain j high 1 900 140
[PUMPS]\nP low j {pump} ; duty\n[CURVES]\n{curve}\n{more}\n[OPTIONS]\nUnits {units}\nAccuracy 1e-7\n[END]\n"""


def epanets_points(path):
    """By pump: speed, flow, head and kW at each step in which it runs, with flow in the model's unit."""
    epanet = pytest.importorskip("epanet.toolkit", reason="the epanet extra is not installed")
    project, points = epanet.createproject(), {}
    with warnings.catch_warnings(action="ignore"):
        epanet.open(project, str(path), os.devnull, "")
        epanet.setoption(project, epanet.UNBALANCED, 10)
        epanet.setoption(project, epanet.ACCURACY, 1e-5)
        links = range(1, epanet.getcount(project, epanet.LINKCOUNT) + 1)
        pumps = [link for link in links if epanet.getlinktype(project, link) == epanet.PUMP]
        # A model may leave a pump off all day, so each is also made to run.
        for forced in (None, *pumps):
            epanet.openH(project)
            epanet.initH(project, 0)
            if forced:
                epanet.setlinkvalue(project, forced, epanet.LINKPATTERN, 0)
                epanet.setlinkvalue(project, forced, epanet.STATUS, 1)
            for _ in range(2 if forced else 40):
                epanet.runH(project)
                settled = epanet.getstatistic(project, epanet.RELATIVEERROR) < 1e-4
                for link in pumps:
                    parts = (epanet.SETTING, epanet.FLOW, epanet.HEADLOSS, epanet.ENERGY)
                    speed, flow, loss, power = (epanet.getlinkvalue(project, link, part) for part in parts)
                    own = points.setdefault(epanet.getlinkid(project, link), [])
                    own += [(speed, flow, -loss, power)] * (settled and flow > 0.1 and loss < 0)
                if not epanet.nextH(project):
                    break
            epanet.closeH(project)
    epanet.deleteproject(project)
    return points


def taken(tmp_path, network, *flags):
    path = tmp_path / f"s{len(list(tmp_path.iterdir()))}.yaml"
    outcome = pumpwright("init", path, "--from", network, *flags)
    assert outcome.code == 0, outcome.err
    return api.load_station(path)


@pytest.mark.parametrize("curve", CURVES)
@pytest.mark.parametrize(("lift", "speed"), [(40, 1), (57, 1), (30, 0.8)])
def test_each_kind_of_curve_gives_epanets_flow_and_power(tmp_path, curve, lift, speed):
    energy = "e 20 40\ne 90 78\ne 160 60\n[ENERGY]\nPump P Efficiency e"
    (path := tmp_path / "n.inp").write_text(
        model(CURVES[curve], lift=lift, pump=f"HEAD c SPEED {speed}", more=energy)
    )
    _, flow, head, power = epanets_points(path)["P"][0]
    ours = api.predict(taken(tmp_path, path), {"P": speed}, head=head)
    assert ours["flow"] == pytest.approx(flow, rel=0.005)
    assert ours["power"] == pytest.approx(power, rel=0.005 if speed == 1 else 0.02)


@pytest.mark.parametrize(
    ("units", "litres", "metres"),
    [
        ("CFS", 28.3168, 0.3048),
        ("IMGD", 52.6168, 0.3048),
        ("AFD", 14.2764, 0.3048),
        ("LPM", 1 / 60, 1),
        ("MLD", 11.5741, 1),
        ("CMD", 1 / 86.4, 1),
    ],
)
def test_units_that_a_station_file_lacks_are_converted(tmp_path, units, litres, metres):
    (path := tmp_path / "n.inp").write_text(model([(100 / litres, 50 / metres)], units), "utf-16")
    station = taken(tmp_path, path, "--flow-unit", "l/s", "--head-unit", "m")
    assert api.predict(station, {"P": 1}, head=50)["flow"] == pytest.approx(100, rel=1e-4)


@pytest.mark.parametrize("name", NETWORKS)
def test_every_pump_of_a_published_network_gives_epanets_flow(tmp_path, name):
    path, worst = reference_file(f"data/epanet/{name}.inp"), 0.0
    for pump, points in epanets_points(path).items():
        station = taken(tmp_path, path, "--pumps", pump)
        assert points, pump
        for speed, flow, head, _ in points:
            worst = max(worst, abs(api.predict(station, {pump: speed}, head=head)["flow"] / flow - 1))
    print(f"{name}: at most {100 * worst:.3f} % from EPANET's flow")
    assert worst < 0.005


@pytest.mark.parametrize(
    ("content", "flags", "words"),
    [
        (model(CURVES["many"]), ("--pumps", "P1"), "Did you mean 'P'"),
        (model(CURVES["many"], more="[PUMPS]\nQ j high HEAD c"), (), "--pumps ID,ID. It has P (low to j), Q"),
        (model([], pump="POWER 50"), (), "has no head curve"),
        (model([]), (), "has 0 points"),
        (model([(0, 50), (10, 60)]), (), "must fall"),
        (model([("1,5", 50)]), (), "n.inp:11: '1,5'"),
        (model(CURVES["many"]), ("--flow", 3), "--flow does not go with --from"),
        ("time,flow", (), "has no [PUMPS]"),
    ],
    ids=lambda value: value if isinstance(value, str) and len(value) < 30 else "",
)
def test_what_cannot_be_taken_is_refused(tmp_path, content, flags, words):
    (tmp_path / "n.inp").write_text(content)
    outcome = pumpwright("init", tmp_path / "s.yaml", "--from", tmp_path / "n.inp", *flags)
    assert (outcome.code, (tmp_path / "s.yaml").exists()) == (2, False)
    assert words in outcome.err
