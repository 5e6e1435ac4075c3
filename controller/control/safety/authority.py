"""Who is in charge: the one state machine."""

import math
from typing import NamedTuple

from controller.control.report import Event, State
from controller.control.settings import Settings


class Situation(NamedTuple):
    fresh: bool  # the PLC answered, and its beat has moved
    healthy: bool  # nothing is seen that could lead to a hand-back
    fault: str | None  # the raised alarm that calls for a hand-back
    retry_after: float  # the least wait before resuming after that fault
    advise: bool
    permit: bool
    settled: bool  # no pump in auto is starting or stopping
    followed: bool


# From each state, the first signal present decides.
TRANSITIONS: dict[State, tuple[tuple[str, State], ...]] = {
    "starting": (("advise", "advising"), ("fresh", "standby")),
    "advising": (("control", "standby"),),
    "standby": (("advise", "advising"), ("ready", "taking_over")),
    "taking_over": (
        ("advise", "advising"),
        ("permit_off", "standby"),
        ("fault", "handed_back"),
        ("followed", "controlling"),
        ("not_ready", "standby"),
    ),
    "controlling": (("advise", "advising"), ("permit_off", "standby"), ("fault", "handed_back")),
    "handed_back": (("permit_off", "standby"), ("recovered", "standby")),
}

_WORDS = {
    "advise": "advising only; the PLC's local control runs the station",
    "fresh": "the PLC is alive",
    "control": "control is allowed again",
    "ready": "the permit is on; starting from the pumps and speeds found",
    "permit_off": "the permit is off",
    "followed": "the PLC follows",
    "not_ready": "the station changed before the PLC followed",
    "recovered": "the fault has been gone for long enough",
}

_RELAPSE_WITHIN, _MOST_RELAPSES = 2 * 3600.0, 5


class Authority:
    def __init__(self, settings: Settings) -> None:
        self.state: State = "starting"
        self.since = -math.inf
        self.cause: str | None = None  # of the hand-back in force
        self._resume_after = settings.resume_after
        self._healthy_since, self._retry_after = math.inf, 0.0
        self._relapses, self._resumed = 0, -math.inf

    @property
    def active(self) -> bool:
        return self.state in ("taking_over", "controlling")

    def recall(self, cause: str) -> None:
        """A restart is no way round a hand-back."""
        self.state, self.cause = "handed_back", cause

    def step(self, seen: Situation, now: float) -> Event | None:
        self._healthy_since = min(self._healthy_since, now) if seen.healthy else math.inf
        ready = seen.fresh and seen.healthy and seen.permit and seen.settled
        signals = {
            "advise": seen.advise,
            "control": not seen.advise,
            "fresh": seen.fresh,
            "ready": ready,
            "not_ready": seen.fresh and not ready,
            "permit_off": seen.fresh and not seen.permit,
            "fault": seen.fault is not None,
            "followed": seen.fresh and seen.followed,
            "recovered": seen.fresh
            and now - self._healthy_since >= max(self._resume_after, self._retry_after),
        }
        for signal, state in TRANSITIONS[self.state]:
            if signals[signal]:
                self._note_relapse(signal, seen.retry_after, now)
                self.state, self.since = state, now
                self.cause = seen.fault if state == "handed_back" else None
                return Event("state", self.cause or _WORDS[signal], state)
        return None

    def _note_relapse(self, signal: str, retry_after: float, now: float) -> None:
        """Trouble that comes back with the daemon doubles the wait each time."""
        if signal == "recovered" and self._retry_after:
            self._resumed = now
        elif signal == "fault":
            relapse = retry_after and now - self._resumed < _RELAPSE_WITHIN
            self._relapses = min(self._relapses + 1, _MOST_RELAPSES) if relapse else 0
            self._retry_after = retry_after and max(retry_after, self._resume_after) * 2**self._relapses
