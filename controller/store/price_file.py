"""Day-ahead prices that come as messages, kept across restarts in prices.json."""

from pathlib import Path
from typing import Annotated, Literal

import numpy as np
from pydantic import AwareDatetime, BaseModel, ConfigDict, Field, ValidationError

from controller.errors import InputError
from controller.scheduling.series import DAY, LARGEST, NO_SERIES, Series
from controller.station.currencies import disbelief
from controller.store.database import StoreError, set_aside, worded
from controller.store.durable import replace_file

FILE = "prices.json"
_DAYS_KEPT, _DAYS_AHEAD = 400, 14

Price = Annotated[float, Field(ge=-LARGEST, le=LARGEST)]
Time = Annotated[float, Field(allow_inf_nan=False)]


class _Message(BaseModel):
    model_config = ConfigDict(extra="forbid", strict=True)

    version: Literal[1]
    start: AwareDatetime
    minutes: Literal[15, 30, 60]
    prices: Annotated[list[Price], Field(min_length=1, max_length=1000)]


class _Kept(BaseModel):
    version: Literal[1]
    starts: list[Time]
    ends: list[Time]
    prices: list[Time]


def prices_of_message(payload: bytes, scale: float | None, now: float, currency: str | None = None) -> Series:
    try:
        message = _Message.model_validate_json(payload)
    except ValidationError as error:
        first = error.errors()[0]
        raise InputError(f"{'.'.join(map(str, first['loc']))[:60] or 'message'}: {first['msg']}.") from None
    start, seconds = message.start.timestamp(), 60.0 * message.minutes
    if not -_DAYS_KEPT * DAY < start - now < _DAYS_AHEAD * DAY or start % 900:
        raise InputError(f"start: must be on a quarter of an hour, and within {_DAYS_AHEAD} days from now.")
    starts = start + seconds * np.arange(len(message.prices))
    prices = np.array(message.prices)
    if scale is None and (why := disbelief(prices, currency, spiky=len(prices) * seconds < DAY / 2)):
        raise InputError(f"prices: {why}. Set tariff.scale: 0.001 for prices per MWh, or 0.01 for cents.")
    return Series(starts, starts + seconds, (scale or 1.0) * prices)


class PriceFile:
    def __init__(self, state_dir: Path) -> None:
        self._path = state_dir / FILE

    def read(self, set_aside_damaged: bool = True) -> Series:
        """A file that cannot be used is best moved aside, so that the next write loses nothing."""
        with worded(self._path):
            if not self._path.exists():
                return NO_SERIES
            data = self._path.read_bytes()
        try:
            kept = _Kept.model_validate_json(data)
            return Series(*np.array([kept.starts, kept.ends, kept.prices]))
        except ValueError:
            aside = f", and is kept as {set_aside(self._path).name}" if set_aside_damaged else ""
            raise StoreError(f"{self._path} is damaged or from a newer Pumpwright{aside}") from None

    def write(self, prices: Series, now: float) -> Series:
        """Returns what is kept."""
        prices = prices.picked(prices.ends > now - _DAYS_KEPT * DAY)
        starts, ends, values = (column.tolist() for column in prices)
        replace_file(
            self._path, _Kept(version=1, starts=starts, ends=ends, prices=values).model_dump_json().encode()
        )
        return prices
