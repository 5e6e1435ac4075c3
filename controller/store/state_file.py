"""The pumps' timers and hours, any hand-back, and what control has learned, kept in state.json."""

import threading
from pathlib import Path
from typing import Annotated, Literal

from pydantic import BaseModel, Field, ValidationError

from controller.control.controller import Memory
from controller.control.sensing.daily_pattern import Slot
from controller.control.sensing.head_loss import Sample
from controller.control.sensing.run_log import PumpMemory
from controller.errors import InputError
from controller.store.database import StoreError, set_aside, worded
from controller.store.durable import replace_file
from controller.store.journal import boot_id

FILE = "state.json"
_CLOSE_WITHIN = 2.0

Seconds = Annotated[float, Field(ge=0, allow_inf_nan=False)]
Finite = Annotated[float, Field(allow_inf_nan=False)]


class _Pump(BaseModel):
    running: bool
    since_start: Seconds | None
    since_stop: Seconds | None
    recent_starts: tuple[Seconds, ...]
    run_seconds: Seconds
    starts: int


class _Versioned(BaseModel):
    version: int


class _State(BaseModel):
    version: Literal[1] = 1
    station: str
    boot: str | None  # which run of the computer `taken` belongs to
    taken: Seconds
    handed_back: str | None
    pumps: dict[str, _Pump]
    far_end: dict[str, list[tuple[Finite, Finite, Finite]]] = {}  # by logger: the time of day, flow and loss
    pattern: list[
        tuple[Finite, Finite, Finite] | None
    ] = []  # by half hour: the mean flow, the peak and the lift


class StateFile:
    """Saving is done in a thread of its own, so that a slow disk cannot hold up the cycle."""

    def __init__(self, state_dir: Path, station: str) -> None:
        self._path, self._station, self._boot = state_dir / FILE, station, boot_id()
        self.trouble: str | None = None
        self._pumps: dict[str, _Pump] = {}  # one that leaves the station file keeps its hours
        self._wake = threading.Condition()
        self._pending: tuple[Memory, float] | None = None
        self._closing = False
        self._thread = threading.Thread(target=self._work, name="state file", daemon=True)

    def recall(self, now: float) -> tuple[Memory, float] | None:
        """The memory, and when it was taken on the present clock."""
        try:
            state = self._read()
        except StoreError as error:
            self.trouble, state = str(error), None
        self._thread.start()
        if state is None:
            return None
        self._pumps = state.pumps
        pumps = {name: PumpMemory(**pump.model_dump()) for name, pump in state.pumps.items()}
        # The wall clock may have jumped. After a reboot, only the time since then is known to have passed.
        same_boot = state.boot is not None and state.boot == self._boot
        then = min(state.taken if same_boot else 0.0 if self._boot else now, now)
        far_end = {name: tuple(Sample(*row) for row in rows) for name, rows in state.far_end.items()}
        pattern = tuple(slot and Slot(*slot) for slot in state.pattern)
        return Memory(pumps, state.handed_back, far_end, pattern), then

    def _read(self) -> _State | None:
        path = self._path
        with worded(path):
            if not path.exists():
                return None
            data = path.read_bytes()
        try:
            if (version := _Versioned.model_validate_json(data).version) > 1:
                fix = "Upgrade Pumpwright, or move the file away."
                raise InputError(f"{path} is version {version}, from a newer Pumpwright. {fix}")
            state = _State.model_validate_json(data)
        except ValidationError:
            raise StoreError(f"{path} was damaged, and is kept as {set_aside(path).name}") from None
        if state.station != self._station:
            fix = "Give each station its own --state-dir."
            raise InputError(f"{path} belongs to station {state.station!r}, not {self._station!r}. {fix}")
        return state

    def save(self, memory: Memory, now: float) -> None:
        with self._wake:
            self._pending = memory, now
            self._wake.notify()

    def close(self) -> None:
        with self._wake:
            self._closing = True
            self._wake.notify()
        self._thread.join(_CLOSE_WITHIN)

    def _work(self) -> None:
        while True:
            with self._wake:
                self._wake.wait_for(lambda: self._pending or self._closing)
                pending, self._pending = self._pending, None
            if pending is None:
                return
            memory, now = pending
            self._pumps |= {name: _Pump(**pump._asdict()) for name, pump in memory.pumps.items()}
            state = _State(
                station=self._station,
                boot=self._boot,
                taken=now,
                handed_back=memory.handed_back,
                pumps=self._pumps,
                far_end={name: list(samples) for name, samples in memory.far_end.items()},
                pattern=list(memory.pattern),
            )
            try:
                replace_file(self._path, state.model_dump_json().encode())
                self.trouble = None
            except StoreError as error:
                self.trouble = str(error)
