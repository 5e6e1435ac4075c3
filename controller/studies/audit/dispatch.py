"""The lever of dispatch: other pumps and speeds for the same flow and head. It is the replay's own saving."""

from controller.studies.audit.ground import Ground
from controller.studies.audit.lever import Estimate, Lever


def dispatch_lever(ground: Ground) -> Lever:
    found = ground.replayed.found
    needs = ["Pumpwright in control mode."]
    if found["curves"] == "calibrated":
        needs.append("The station file that `calibrate --out` writes from this record.")
    if found["saving_percent"] is None:
        why = "The controller could not deliver the recorded water within the station file's limits."
        return Lever("dispatch", needs=["Limits and speed ranges that agree with the record."], doubt=why)
    energy = Estimate(
        *(percent / 100 for percent in (found["saving_percent"], *found["saving_range_percent"]))
    )
    starts = f"{found['proposed']['starts']} starts, where the record has {found['recorded']['starts']}"
    assumes = [
        "The same flow at the same head and hour.",
        f"The station file's staging rules, which give {starts}.",
    ]
    error, doubt = found["model_error"]["power"], None
    if ground.replayed.untried:
        doubt = "It rests on pumps that hardly ran in the record."
    elif error is not None and 0 < found["saving_percent"] < error:
        doubt = "It is smaller than the model's error in power."
    bill = ground.in_money(energy, ground.recorded, ground.dispatched)
    return Lever("dispatch", energy, bill, assumes, needs, doubt)
