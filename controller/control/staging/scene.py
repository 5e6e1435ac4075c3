"""What staging goes by in one cycle."""

from collections.abc import Sequence
from typing import NamedTuple

from controller.control.snapshot import PumpState
from controller.control.staging.sharing import Sharing


class Scene(NamedTuple):
    sharing: Sharing
    pumps: Sequence[PumpState]
    ordered_out: frozenset[int]
    stuck: bool  # the supply is short, and one more pump is no cure
    upset: bool  # a pump has just dropped out or come back, so an urgent switch does not wait
    now: float
