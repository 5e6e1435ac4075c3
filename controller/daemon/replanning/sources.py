"""Day-ahead prices and supplied forecasts, as they stand now."""

from collections.abc import Callable
from pathlib import Path

from controller.errors import PumpwrightError
from controller.scheduling.series import NO_SERIES, Series
from controller.station.load import Station
from controller.store.price_file import PriceFile, prices_of_message
from controller.tables.forecasts import beside_station, read_loads
from controller.tables.prices import read_prices
from controller.tables.sources import tables_in

_LARGEST_FILE = 4 * 2**20  # some years of quarter-hours; the daemon's memory is small


class WatchedTable:
    """One that cannot be read leaves what was read before in force."""

    def __init__(
        self, station: Station, name: str, read: Callable[[Station, Path, list[str], int], Series]
    ) -> None:
        self._station, self._path, self._read = station, beside_station(station, name), read
        self._stamp: object = None
        self._assumed: list[str] = []
        self.series, self.trouble = NO_SERIES, ""

    def refresh(self, notes: list[str]) -> bool:
        try:
            files = tables_in(self._path)[0] if self._path.is_dir() else [self._path]
            stamp = [(found.st_mtime_ns, found.st_size, found.st_ino) for found in map(Path.stat, files)]
        except OSError:
            stamp = []
        if stamp == self._stamp:
            return False
        self._stamp = stamp
        try:
            assumed: list[str] = []
            self.series, self.trouble = self._read(self._station, self._path, assumed, _LARGEST_FILE), ""
            notes += [note for note in assumed if note not in self._assumed]  # not again with each download
            self._assumed = assumed
        except PumpwrightError as error:
            self.trouble = str(error)
            notes.append(f"A table for the schedule cannot be used. {error}")
        return not self.trouble


class Sources:
    def __init__(self, station: Station, state_dir: Path | None) -> None:
        tariff, schedule = station.spec.tariff, station.spec.schedule
        self._scale, self._currency = (tariff.scale, tariff.currency) if tariff else (None, None)
        self._table = WatchedTable(station, tariff.file, read_prices) if tariff and tariff.file else None
        name = schedule and schedule.forecast
        self._forecast = WatchedTable(station, name, read_loads) if name else None
        self._kept = PriceFile(state_dir) if state_dir and tariff and tariff.topic else None
        self._heard: Series | None = None

    @property
    def prices(self) -> Series:
        return self._table.series if self._table else self._heard or NO_SERIES

    @property
    def price_trouble(self) -> str:
        return self._table.trouble if self._table else ""

    @property
    def loads(self) -> Series:
        return self._forecast.series if self._forecast else NO_SERIES

    def refresh(self, messages: list[bytes], time: float, notes: list[str]) -> bool:
        """Whether anything has changed."""
        changed = [table.refresh(notes) for table in (self._table, self._forecast) if table]
        if self._heard is None:
            self._heard = NO_SERIES
            try:
                self._heard = self._kept.read() if self._kept else NO_SERIES
            except PumpwrightError as error:
                notes.append(f"The prices received earlier cannot be used. {error}")
        before = self._heard
        for message in messages:
            try:
                self._heard = self._heard.overlaid(
                    prices_of_message(message, self._scale, time, self._currency)
                )
            except PumpwrightError as error:
                notes.append(f"A message of prices was refused: {error}")
        if self._heard is not before and self._kept:
            try:
                self._heard = self._kept.write(self._heard, time)
            except PumpwrightError as error:
                notes.append(f"The prices could not be saved. {error}")
        return any(changed) or self._heard is not before
