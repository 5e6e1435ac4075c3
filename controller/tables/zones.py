"""Time zones as tables name them, and the hour that autumn repeats."""

import math
import re
from dataclasses import dataclass
from datetime import UTC, datetime, timedelta, timezone, tzinfo
from functools import lru_cache
from zoneinfo import ZoneInfo

import numpy as np

from controller.hydraulics.curves import Array

HOUR, DAY = 3600, 86400
EPOCH = datetime(1970, 1, 1)
_AMERICAN = {"EST": -5, "EDT": -4, "CST": -6, "CDT": -5, "MST": -7, "MDT": -6, "PST": -8, "PDT": -7}
_AMERICAN |= {"AKST": -9, "AKDT": -8, "HST": -10}
_HOURS: dict[str, float] = {"Z": 0, "UTC": 0, "GMT": 0, "BST": 1, "WET": 0, "WEST": 1, **_AMERICAN}
_HOURS |= {"CET": 1, "CEST": 2, "MEZ": 1, "MESZ": 2, "EET": 2, "EEST": 3, "NZST": 12, "NZDT": 13}
_HOURS |= {"AEST": 10, "AEDT": 11, "ACST": 9.5, "ACDT": 10.5, "AWST": 8}
# Over a whole column these mean a clock that follows summer time. Europe's exchanges write CET all year.
_CLOCKS = {
    "Europe/Brussels": "CET|CEST|MEZ|MESZ",
    "Europe/Helsinki": "EET|EEST",
    "Europe/London": "BST|UK|WET",
    "America/New_York": "EPT|EDT|EASTERN|(?<=[(\\[])ET",
    "America/Chicago": "CPT|CDT|CENTRAL(?! EUROPE)|(?<=[(\\[])CT(?![ /])",
    "America/Denver": "MPT|MDT|MOUNTAIN|(?<=[(\\[])MT",
    "America/Los_Angeles": "PPT|PDT|PACIFIC|(?<=[(\\[])PT",
    "Australia/Sydney": "AEDT",
    "Australia/Adelaide": "ACDT",
}
_UNITED_STATES = re.compile(
    r"US/.*|Pacific/Honolulu|America/(New_York|Chicago|Denver|Los_Angeles|Phoenix|Anchorage|Detroit|Boise"
    r"|Indiana/.*|Kentucky/.*)"
)


@dataclass(frozen=True)
class Times:
    """Indexing gives a row's time as the file has it."""

    clock: Array  # as written, in seconds since 1970
    offsets: Array  # ahead of UTC; NaN where no zone is known
    seconds: Array  # on a clock that does not repeat an hour: UTC, if the zone is known

    def __len__(self) -> int:
        return len(self.clock)

    def __getitem__(self, row: int) -> datetime:
        moment, offset = EPOCH + timedelta(seconds=round(self.clock[row], 3)), float(self.offsets[row])
        return moment if math.isnan(offset) else moment.replace(tzinfo=timezone(timedelta(seconds=offset)))

    def at(self, rows: np.ndarray | slice) -> "Times":
        return Times(self.clock[rows], self.offsets[rows], self.seconds[rows])


def words_of(header: str) -> str:
    """`HourUTC` and `datetime_utc` with their words apart."""
    return re.sub(r"(?<=[a-z])(?=[A-Z])|_", " ", header[:400])


@lru_cache(maxsize=256)
def offset_of(letters: str, home: str | None) -> float:
    """The station's own zone comes first, since CST is also China's and IST is Ireland's or India's."""
    for month in (1, 7) if home else ():
        moment = datetime(2025, month, 15, tzinfo=ZoneInfo(home or "UTC"))
        if letters in ("ET", "CT", "MT", "PT") and moment.tzname() == f"{letters[0]}ST":
            return math.nan  # the station's own clock, summer and winter
        if moment.tzname() == letters:
            return (moment.utcoffset() or timedelta()).total_seconds()
    if letters not in _HOURS:
        raise ValueError
    return _HOURS[letters] * HOUR


def zone_in(header: str, home: str | None) -> tzinfo | None:
    for name in re.findall(r"\b[A-Z][a-z]+/[A-Z][A-Za-z_]+(?:/[A-Za-z_]+)?", header[:400]):
        try:
            return ZoneInfo(name)
        except (KeyError, ValueError, OSError):
            continue  # such as Date/Time
    words = words_of(header).upper().replace("−", "-")
    if ahead := re.search(r"\b(?:UTC|GMT) ?([-+])(0?\d|1[0-4])(?::?([0-5]\d))?\b", words):
        return timezone(int(f"{ahead[1]}1") * timedelta(hours=int(ahead[2]), minutes=int(ahead[3] or 0)))
    for name, letters in _CLOCKS.items():
        if re.search(rf"\b(?:{letters})\b", words):
            return ZoneInfo(name)
    for letters in re.findall(r"\b[A-Z]{3,4}\b", words):
        if letters in _HOURS and letters != "WEST":
            return timezone(timedelta(seconds=offset_of(letters, home)))
    return None


def in_united_states(zone: object, text: str) -> bool:
    """By the station's zone, or by one in a header or a cell."""
    own = _AMERICAN.keys() & re.findall("[A-Z]+", text.upper())
    if zone is not None and any(
        offset_of(letters, str(zone) if "/" in str(zone) else None) > 0 for letters in own
    ):
        return False
    return bool(own or _UNITED_STATES.fullmatch(str(zone)))


def _steps_back(clock: Array) -> list[int]:
    """Rows at which the clock seems to have been put back an hour."""
    steps = np.diff(clock)
    usual = float(np.median(steps)) if len(steps) else 0.0
    back = (steps >= -HOUR) & ((steps < 0) | ((steps == 0) & (usual >= HOUR)))
    return [row + 1 for row in np.flatnonzero(back).tolist()]


def place_in_time(clock: Array, offsets: Array, zone: tzinfo | None) -> Times:
    """An hour that comes twice is told apart by the order of the rows."""
    if len(clock) > 1 and np.median(np.diff(clock)) < 0:  # newest first
        turned = place_in_time(clock[::-1], offsets[::-1], zone)
        return Times(clock, turned.offsets[::-1], turned.seconds[::-1])
    unknown = np.isnan(offsets)
    if zone and unknown.any():
        offsets = np.where(unknown, _zone_offsets(clock, zone), offsets)
    elif unknown.all():
        seconds, last = clock.copy(), -math.inf
        for row in _steps_back(clock):
            moment = EPOCH + timedelta(seconds=clock[row])
            autumn = moment.weekday() == 6 and moment.hour < 4 and moment.month in (4, 10, 11)
            if autumn and clock[row] > last + DAY:
                seconds[row:] += HOUR
                last = clock[row]
        return Times(clock, offsets, seconds)
    return Times(clock, offsets, clock - np.nan_to_num(offsets))


def _zone_offsets(clock: Array, zone: tzinfo) -> Array:
    halves, places = np.unique(clock // (HOUR / 2), return_inverse=True)

    def offsets(fold: int) -> Array:
        moments = (datetime.fromtimestamp(half * HOUR / 2, UTC) for half in halves.tolist())
        ahead = (zone.utcoffset(moment.replace(tzinfo=None, fold=fold)) for moment in moments)
        return np.array([(offset or timedelta()).total_seconds() for offset in ahead])[places]

    first, second = offsets(0), offsets(1)
    twice = first > second
    for row in _steps_back(clock):
        if twice[row]:
            again = row + np.flatnonzero(twice[row:] & (np.abs(clock[row:] - clock[row]) < HOUR))
            first[again] = second[again]
    return first
