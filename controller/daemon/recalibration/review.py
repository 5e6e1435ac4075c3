"""One recalibration from the daemon's history: what to propose, and whether to adopt it.

The daemon runs this module as a process of its own, which keeps the fit's memory and faults out of the cycle.
"""

import json
import os
import shlex
import sys
import time
from collections.abc import Sequence
from contextlib import suppress
from pathlib import Path

import numpy as np

from controller.calibration.change import largest_change
from controller.calibration.fit import LEAST_ROWS, recorded_heads
from controller.calibration.record import Record, spread_over
from controller.calibration.scores import Comparison
from controller.calibration.steady import Fate
from controller.errors import InputError, PumpwrightError
from controller.hydraulics.waterworks import System
from controller.station.document import Document
from controller.station.load import Station, build_station
from controller.station.schema.calibration import CalibrationSpec
from controller.store.curve_versions import Review, Version, Versions, basis_of
from controller.store.history_reader import DAY
from controller.studies.calibrating import FITTED_SHARE, Calibration, assumed_losses, calibrate
from controller.studies.calibration_results import calibration_record, hard_to_tell_apart, pump_wear
from controller.studies.correcting import curves_of, holds_a_pressure
from controller.studies.operation import read_operation

# A new version has to cut the mean error by this share of it, and by this share of the reading.
_GAIN, _LEAST_GAIN = 0.1, 0.001


def _better(comparisons: Sequence[Comparison]) -> bool:
    errors = [(one.before.share, one.after.share) for one in comparisons if one.rows >= LEAST_ROWS]
    gained = any(before - after > max(_GAIN * before, _LEAST_GAIN) for before, after in errors)
    return gained and all(after < (1 + _GAIN / 2) * before + _LEAST_GAIN / 2 for before, after in errors)


def _improved_pumps(calibration: Calibration) -> list[int]:
    """Each by its own meters, or the station's where it has none, on rows that the trial fit did not see."""
    cut, improved = int(FITTED_SHARE * len(calibration.record)), []
    for pump, fit in enumerate(calibration.correction.fit.pumps):
        tried = (fit.fates[cut:] == Fate.USED).sum() >= LEAST_ROWS
        own = [
            one
            for one in calibration.comparisons
            if one.pump == pump or (one.pump is None and one.quantity in fit.shared)
        ]
        corrected = calibration.reference.works.names[pump] in calibration.correction.entries
        if corrected and tried and not hard_to_tell_apart(fit) and _better(own):
            improved.append(pump)
    return improved


def _change(calibration: Calibration, old: Station, new: Station, pumps: Sequence[int]) -> float:
    record, (before, old_system), (after, system) = calibration.record, curves_of(old), curves_of(new)
    heads, changes = recorded_heads(after, record, system), [0.0]
    for pump in pumps:
        rows = spread_over(np.flatnonzero(calibration.correction.fit.pumps[pump].fates == Fate.USED), 500)
        changes.append(largest_change(before[pump], after[pump], record.running(pump, heads).at(rows)))
    if system and old_system and system != old_system:
        changes.append(_system_change(record, old_system, system))
    return max(changes)


def _system_change(record: Record, old: System, new: System) -> float:
    flows = record.total_flows()
    assert flows is not None
    before, after = (record.lifts(system) + system.resistance * flows**2 for system in (old, new))
    return float(np.nanquantile(np.abs(after - before) / np.maximum(np.abs(before), 1e-6), 0.98))


def _usable(versions: Versions, filed: Station, number: int) -> tuple[Station, Version | None]:
    try:
        return versions.applied(filed, number), versions.version(number) if number else None
    except InputError:  # the file has changed since
        return filed, None


def _propose(versions: Versions, calibration: Calibration, last: Version | None, now: float) -> str:
    filed, correction = calibration.reference, calibration.correction
    settings, pumps = filed.spec.calibration or CalibrationSpec(), _improved_pumps(calibration)
    names = [filed.works.names[pump] for pump in pumps]
    heads = [one for one in calibration.comparisons if one.quantity == "head"]
    # With no gauge the resistance is fitted along with the pumps, and stands or falls with them.
    system = correction.system if _better(heads) or (pumps and not heads) else None
    if not pumps and not system:
        return "The curves in force are kept: no new ones predict the latest rows clearly better."
    summary = f"corrects {', '.join([*names, *['the system curve'] * (system is not None)])}"
    models = (last.models if last else {}) | {name: correction.entries[name] for name in names}
    # An earlier release fitted a system curve to a held pressure too.
    earlier = last.system if last and not holds_a_pressure(filed) else None
    version = Version(
        number=0,
        time=now,
        basis=basis_of(filed),
        models=models,
        assumed_losses=assumed_losses(calibration, models),
        system=(system.static_head, system.resistance) if system else earlier,
        summary=summary,
    )
    number = versions.add(version)
    # Measured from what a person last accepted, so that small steps cannot add up to a large one.
    vouched_for, _ = _usable(versions, filed, versions.adoptions().vouched_for)
    change = 100 * _change(calibration, vouched_for, versions.applied(filed, number), pumps)
    told = f"Version {number} of the curves {summary}, by up to {change:.1f} %"
    if settings.mode == "adopt" and change > settings.max_change:
        told += ", which is beyond max_change"
    elif settings.mode == "adopt":
        if versions.adopt(number, by_hand=False):
            return f"{told}, and is adopted."
        told += ", but there has been a rollback"
    file, state_dir = str(filed.document.path.absolute()), str(versions.folder.parent.absolute())
    command = shlex.join(["pumpwright", "curves", file, "--state-dir", state_dir, "--adopt", str(number)])
    return f"{told}. It is only proposed. To adopt it, run `{command}` as the daemon's user."


def _costliest(calibration: Calibration, price: float | None) -> str:
    for name, wear in pump_wear(calibration, price).items():
        if sum(wear[f"{kind}_loss"] or 0 for kind in ("lasting", "run")) > 1:
            energy = sum(wear[f"{kind}_kwh_per_year"] or 0 for kind in ("lasting", "run"))
            worth = "" if price is None else f", worth {energy * price:.0f}"
            return f" Wear costs most at {name}: {energy:.0f} kWh a year{worth}."
    return ""


def review(filed: Station, state_dir: Path, now: float) -> str:
    """Always from the file's curves, so that wear is measured against them. Gives the verdict."""
    versions, settings = Versions(state_dir), filed.spec.calibration or CalibrationSpec()
    in_force, last = _usable(versions, filed, versions.adoptions().in_force)
    try:
        calibration = calibrate(
            filed, read_operation(filed, state_dir, settings.window / DAY), rival=in_force
        )
    except InputError as error:
        verdict, findings = f"The curves were not recalibrated: {error}", None
    else:
        verdict = _propose(versions, calibration, last, now) + _costliest(calibration, settings.price)
        findings = calibration_record(calibration, settings.price)
    versions.note_review(Review(time=now, verdict=verdict, findings=findings))
    return verdict


def main() -> None:
    """The station comes on standard input as the daemon read it, since the file may have been edited."""
    with suppress(OSError):
        Path("/proc/self/oom_score_adj").write_text("1000")
    with suppress(OSError):
        os.nice(19)
    path, data, state_dir = json.load(sys.stdin)
    try:
        verdict = review(build_station(Document(Path(path), data)), Path(state_dir), time.time())
    except PumpwrightError as error:
        verdict = f"The curves were not recalibrated: {error}"
    print(json.dumps(verdict))


if __name__ == "__main__":
    main()
