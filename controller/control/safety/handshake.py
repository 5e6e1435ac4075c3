"""Whether the PLC is alive, and follows."""

import math

from controller.control.safety.authority import Authority
from controller.control.settings import Settings
from controller.control.snapshot import Snapshot

_UNSEEN_FOLLOWING = 2  # cycles after which a PLC that does not say so is taken to follow


class Handshake:
    def __init__(self, settings: Settings, authority: Authority, lead: str | None) -> None:
        """`lead` names the device that is the PLC."""
        self._settings, self._authority, self._lead = settings, authority, lead
        self._beat: int | None = None
        self._refreshed = self.commanded = -math.inf

    def check(self, snapshot: Snapshot, now: float) -> tuple[float | None, dict[str, str]]:
        """The time since the last news, or None if this snapshot is no news; and the conditions found."""
        lead, up = self._lead or next(iter(snapshot.problems), ""), snapshot.link == "up"
        problems = snapshot.problems.items()
        found = {f"device_unreachable:{device}": why for device, why in problems if up or device != lead}
        if not up:
            self._beat = None  # whatever answers next has to show afresh that it lives
            code = "wrong_block" if snapshot.link == "wrong_block" else "plc_unreachable"
            return None, found | {code: snapshot.problems.get(lead, "")}
        before, self._beat = self._beat, snapshot.beat
        if snapshot.beat is not None and before in (None, snapshot.beat):
            frozen = before is not None and not self.between_refreshes(now)
            return None, found | ({"plc_frozen": ""} if frozen else {})
        passed, self._refreshed = min(now - self._refreshed, self._settings.stale_after), now
        return passed, found | self._following(snapshot, now)

    def between_refreshes(self, now: float) -> bool:
        """A cycle may well be quicker than the PLC's refresh."""
        return now - self._refreshed <= min(0.25, self._settings.stale_after)

    def followed(self, snapshot: Snapshot, now: float) -> bool:
        waited = now - self._authority.since >= (_UNSEEN_FOLLOWING - 0.5) * self._settings.cycle
        return waited if snapshot.following is None else snapshot.following

    def _following(self, snapshot: Snapshot, now: float) -> dict[str, str]:
        settings, state = self._settings, self._authority.state
        silent = snapshot.following is None and now - self.commanded > settings.stale_after + settings.cycle
        if state == "controlling" and snapshot.permit and (snapshot.following is False or silent):
            return {"not_followed": "it has gone back to local control"}
        patience = 2 * max(settings.stale_after, snapshot.plc_timeout or 0.0)
        if state == "taking_over" and not snapshot.following and now - self._authority.since > patience:
            return {"not_followed": "it did not accept the takeover"}
        return {}
