"""Judges a network's timetable with EPANET alone, at a step of 10 s. It shares no code with the product.

A timetable fails if a tank comes within 1 mm of its bottom, or of its top unless it may fill; if a tank ends
more than 1 mm below its start; if a node with demand, or a named one, lacks more than 1 mm of head; if a pump
starts too often, with the day taken as repeating; or if EPANET does not reach the end. A tank that begins at
a limit is only held to not being stopped there.
"""

import os
import warnings
from dataclasses import dataclass, field

from epanet import toolkit as en

STEP, MILLIMETRE = 10, 0.001


@dataclass
class Judgement:
    cost: float = 0.0
    energy_kwh: float = 0.0
    peak_kw: float = 0.0
    unbalanced: int = 0
    faults: set = field(default_factory=set)
    starts: dict = field(default_factory=dict)
    ends: dict = field(default_factory=dict)  # each tank's last level less its first


def _each(project, kind):
    return range(1, en.getcount(project, kind) + 1)


def _pattern(project, index, period):
    if not index:
        return 1.0
    return en.getpatternvalue(project, int(index), period % en.getpatternlen(project, int(index)) + 1)


def _release(project, pumps, every_control):
    """Takes the pumps from the file's patterns, controls and rules."""
    for link in pumps:
        en.setlinkvalue(project, link, en.LINKPATTERN, 0)
    for control in reversed(_each(project, en.CONTROLCOUNT)):
        if every_control or en.getcontrol(project, control)[1] in pumps:
            en.deletecontrol(project, control)
    for rule in reversed(_each(project, en.RULECOUNT)):
        _, thens, elses, _ = en.getrule(project, rule)
        sides = ((en.getthenaction, en.setthenaction, thens), (en.getelseaction, en.setelseaction, elses))
        for get, put, count in sides:
            for action in range(1, count + 1):
                if every_control or get(project, rule, action)[0] in pumps:
                    put(project, rule, action, _idle_pipe(project), en.R_IS_OPEN, en.MISSING)


def _idle_pipe(project):
    return next(
        link
        for link in _each(project, en.LINKCOUNT)
        if en.getlinktype(project, link) == en.PIPE
        and en.getlinkvalue(project, link, en.INITSTATUS)
        and not en.getlinkvalue(project, link, en.LINK_INCONTROL)
    )


def judge(path, timetable=None, starts=None, pressures=None, may_fill=(), every_control=False, prepare=None):
    """With no timetable, the file runs as it is. `prepare` may change the opened project."""
    project = en.createproject()
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")
            en.open(project, str(path), os.devnull, "")
            if timetable is not None:
                links = {en.getlinkindex(project, name): rows for name, rows in timetable.items()}
                _release(project, links, every_control)
                for link, rows in links.items():
                    for second, speed in rows:
                        en.addcontrol(project, en.TIMER, link, speed, 0, second)
            if prepare:
                prepare(project)
            return _run(project, starts, pressures or {}, may_fill)
    finally:
        en.deleteproject(project)


def _run(project, most_starts, pressures, may_fill):
    def node(index, what):
        return en.getnodevalue(project, index, what)

    def link(index, what):
        return en.getlinkvalue(project, index, what)

    en.setstatusreport(project, en.NO_REPORT)
    en.setoption(project, en.UNBALANCED, 10)
    en.settimeparam(project, en.HYDSTEP, STEP)
    en.settimeparam(project, en.RULESTEP, STEP)
    tolerance = MILLIMETRE / (0.3048 if en.getflowunits(project) < en.LPS else 1)
    names = {n: en.getnodeid(project, n) for n in _each(project, en.NODECOUNT)}
    pumps = [k for k in _each(project, en.LINKCOUNT) if en.getlinktype(project, k) == en.PUMP]
    tanks = {
        n: [node(n, en.ELEVATION) + node(n, what) for what in (en.MINLEVEL, en.TANKLEVEL, en.MAXLEVEL)]
        for n in names
        if en.getnodetype(project, n) == en.TANK
    }
    floors = {
        n: node(n, en.ELEVATION) + pressures.get(name, 0)
        for n, name in names.items()
        if name in pressures
        or (
            en.getnodetype(project, n) == en.JUNCTION
            and any(en.getbasedemand(project, n, d + 1) > 0 for d in range(en.getnumdemands(project, n)))
        )
    }
    found, running = Judgement(), {k: [] for k in pumps}
    duration, offset, period = (
        en.gettimeparam(project, what) for what in (en.DURATION, en.PATTERNSTART, en.PATTERNSTEP)
    )
    en.openH(project)
    en.initH(project, 0)
    step = STEP
    while step:
        now = en.runH(project)
        found.unbalanced += en.getstatistic(project, en.RELATIVEERROR) > en.getoption(project, en.ACCURACY)
        for n, (bottom, first, top) in tanks.items():
            head = node(n, en.HEAD)
            found.ends[names[n]] = head - first
            if now and head <= bottom + (tolerance if first > bottom + tolerance else 1e-9):
                found.faults.add(("dry", names[n]))
            if (
                now
                and names[n] not in may_fill
                and head >= top - (tolerance if first < top - tolerance else 1e-9)
            ):
                found.faults.add(("full", names[n]))
        if now < duration:
            found.faults |= {
                ("pressure", names[n]) for n, low in floors.items() if node(n, en.HEAD) < low - tolerance
            }
        powers = {k: link(k, en.ENERGY) for k in pumps}
        speeds = {k: link(k, en.SETTING) for k in pumps}
        step = en.nextH(project)
        for k in pumps if step else ():
            price = link(k, en.PUMP_ECOST) or en.getoption(project, en.GLOBALPRICE)
            pattern = link(k, en.PUMP_EPAT) or en.getoption(project, en.GLOBALPATTERN)
            found.energy_kwh += powers[k] * step / 3600
            found.cost += (
                powers[k] * step / 3600 * price * _pattern(project, pattern, (now + offset) // period)
            )
            found.peak_kw = max(found.peak_kw, sum(powers.values()))
            running[k].append(speeds[k] > 0)
    en.closeH(project)
    found.cost += found.peak_kw * en.getoption(project, en.DEMANDCHARGE)
    found.faults |= {("end", name) for name, change in found.ends.items() if change < -tolerance}
    if now < duration:
        found.faults.add(("halted", ""))
    for k, states in running.items():
        name = en.getlinkid(project, k)
        found.starts[name] = sum(on and not states[i - 1] for i, on in enumerate(states))
        if most_starts is not None and found.starts[name] > most_starts:
            found.faults.add(("starts", name))
    return found
