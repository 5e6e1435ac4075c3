"""The alarms as the page lists them: one for each cause, the most urgent first."""

from collections.abc import Mapping, Sequence
from typing import Any

from controller.station.wiring import Wiring

Alarm = dict[str, Any]  # as in the state's JSON
_RANKS = {"high": 0, "medium": 1, "low": 2}
_PLC_LOST = ("plc_unreachable", "wrong_block", "plc_frozen")


def _headline(alarm: Alarm) -> str:
    return str(alarm["text"].partition(": ")[0])


def _cause(alarm: Alarm, active: Mapping[str, Alarm], wiring: Wiring) -> Alarm | None:
    """The active alarm of which this one is only a consequence."""
    code, _, subject = alarm["id"].partition(":")
    if code == "handed_back":
        # It quotes the alarm that it began with. One that came later is another matter.
        others = (other for other in active.values() if other is not alarm)
        return next((other for other in others if _headline(other) in alarm["text"]), None)
    if code == "device_unreachable" and subject == wiring.lead:
        return next((active[lost] for lost in _PLC_LOST if lost in active), None)
    if code.startswith("reading_") and subject in wiring.inputs:
        return active.get(f"device_unreachable:{wiring.inputs[subject].device}")
    return None


def _as_one(cause: Alarm, consequences: Sequence[Alarm]) -> Alarm:
    group = [cause, *consequences]
    # Fixing the cause ends every consequence but a hand-back.
    actions = [alarm["action"] for alarm in group if alarm is cause or alarm["id"] == "handed_back"]
    return cause | {
        "consequences": [_headline(alarm) for alarm in consequences],
        "action": " ".join(actions),
        "priority": min((alarm["priority"] for alarm in group), key=_RANKS.__getitem__),
        "since": min(alarm["since"] for alarm in group),
    }


def by_cause(alarms: Sequence[Alarm], wiring: Wiring) -> list[Alarm]:
    active = {alarm["id"]: alarm for alarm in alarms}
    consequences: dict[str, list[Alarm]] = {}
    for alarm in alarms:
        root = alarm
        while cause := _cause(root, active, wiring):
            root = cause
        consequences.setdefault(root["id"], []).extend([] if root is alarm else [alarm])
    listed = [_as_one(active[cause], following) for cause, following in consequences.items()]
    listed.sort(key=lambda alarm: alarm["since"], reverse=True)
    return sorted(listed, key=lambda alarm: (_RANKS[alarm["priority"]], alarm["acknowledged"]))
