"""The lever of an overhaul: one pump back on its data sheet, and dispatch free to favour it."""

from collections.abc import Iterator, Sequence
from dataclasses import replace

import numpy as np

from controller.calibration.meters import meters_of
from controller.calibration.wear import Wear
from controller.hydraulics.derated import derated
from controller.station.corrected import models_of
from controller.station.load import Station
from controller.station.sources import original_of, sources_of
from controller.studies.audit.ground import Ground
from controller.studies.audit.lever import Estimate, Lever

_METERS = 0.02  # of the pump's energy: a meter that is out by this much would pass for wear
_LEAST_REGAINED = 0.75  # of the loss


def overhaul_levers(ground: Ground, wear: Sequence[Wear | None] | None) -> Iterator[Lever]:
    """`wear` is None where the curves are the file's."""
    station = ground.station
    original = original_of(station)
    models = models_of(original)
    for pump, name in enumerate(station.works.names):
        own = wear[pump] if wear else None
        if lacking := _lacking(ground, original, pump, own, calibrated=wear is not None):
            yield Lever("overhaul", pump=name, doubt=lacking[0], needs=[lacking[1]])
            continue
        pumps, unit = list(station.works.pumps), original.works.pumps[pump].unit
        assumes = [f"{name} is brought back to its data sheet, and the other pumps stay as they are."]
        if own and own.run_loss:
            unit = derated(unit, 1 - own.run_loss.mean)
            assumes.append("It still loses efficiency within each run, as from clogging.")
        pumps[pump] = pumps[pump]._replace(unit=unit)
        works = replace(station.works, pumps=tuple(pumps))
        served = ground.duties.served(works, ground.replayed.rested - {pump}, ground.duties.heads)
        saved = ground.saved_by(served)
        share = ground.share_of(saved)
        low, high = ground.replayed.doubt.around(
            ground.at_best.moments, served.moments, share, {pump: models[pump]}
        )
        before, after = (
            float(
                np.nan_to_num(one.energy[:, pump])
                @ ground.duties.volumes
                / (ground.recorded @ ground.seconds)
            )
            for one in (ground.at_best, served)
        )
        below, above = np.hypot([share - low, high - share], _METERS * after).tolist()
        energy = Estimate(share, min(share, _LEAST_REGAINED * share) - below, share + above)
        assumes.append(
            f"It then takes {100 * after:.0f} % of the station's energy, and not {100 * before:.0f} %."
        )
        assumes.append(
            f"The meters are right to {100 * _METERS:g} %, and the loss is in the pump, not its pipework."
        )
        needs = ["Pumpwright in control mode, and a new calibration after the work."]
        bill = ground.in_money(energy, ground.dispatched, ground.dispatched - saved)
        yield Lever("overhaul", energy, bill, assumes, needs, pump=name)


def _lacking(
    ground: Ground, original: Station, pump: int, wear: Wear | None, calibrated: bool
) -> tuple[str, str] | None:
    """Why the record cannot tell, and what would."""
    name = original.works.names[pump]
    if set(sources_of(original, name)[:2]) != {"data_sheet"}:
        return "There is no data sheet to measure wear from.", "The maker's head and efficiency curves."
    if wear and wear.lasting_loss is not None and wear.flow_loss is not None:
        return None
    if not wear and set(sources_of(ground.station, name)[:2]) == {"fitted"}:
        return None
    metered = {meter.quantity for meter in meters_of(ground.record) if meter.reads(pump)}
    if missing := (ground.record.pumps[pump].speeds > 0).any() and sorted({"flow", "power"} - metered):
        return f"No {' and no '.join(missing)} is metered.", "A record with flow and power."
    if metered and not calibrated:
        return "The file's curves are taken as they are.", "A run without --as-filed."
    return "The record has too little of its steady running.", "A record in which it runs for a day or more."
