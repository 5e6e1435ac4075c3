"""Which rows of a historian's export hold a sound value, by each vendor's way of saying so."""

import re
from collections.abc import Callable, Collection

import numpy as np

from controller.calibration.record import Mask
from controller.tables.reader import Column, Table
from controller.tables.sheets import plain

# An OPC code says the most, so where there is one it is used in place of the vendor's own.
NAMES = ("opcquality", "opc quality", "quality", "qualitycode", "quality code", "dataintegrity", "validity")
NAMES_TOO = (
    "qualität",
    "质量",
    "statuscode",
    "status code",
    "isgood",
    "good",
    "valid",
    "questionable",
    "status",
)
_GOOD = re.compile(r"|ok|true|valid|yes|gut|normal|良好|(\d+ ?\(?)?good.*")
_BAD = re.compile(r"[edsu]|(bad|uncertain|error|fail|invalid|stale|doubtful|questionable|comm).*")
_UA_NOT_GOOD = 0x4000_0000  # OPC UA's two highest bits say uncertain or bad
_WONDERWARE_GOOD = (0, 133)  # good, and the first value of a query


def _code(word: str) -> int | None:
    digits = re.fullmatch(r"(?:0x|16#)([0-9a-f]{1,8})|(-?\d{1,10}(?:[.,]\d*)?(?:e\+?0?\d)?)", word)
    return digits and (
        int(digits[1], 16) if digits[1] else int(float(digits[2].replace(",", "."))) & 0xFFFF_FFFF
    )


def _scheme(name: str, codes: Collection[int], wonderware: bool) -> Callable[[int], bool] | None:
    """None where the codes could be read either way."""
    if name in ("validity", "valid", "isgood", "good"):
        return lambda code: code == 1
    if name == "questionable":
        return lambda code: code == 0
    if name.startswith("status") or any(code >= _UA_NOT_GOOD for code in codes):
        if not any(192 <= code < 256 for code in codes):
            return lambda code: code < _UA_NOT_GOOD
    elif "opc" not in name and (wonderware or 133 in codes) and set(codes) <= {1, 16, *_WONDERWARE_GOOD}:
        return lambda code: code in _WONDERWARE_GOOD
    if "opc" in name or any(128 <= code < 256 for code in codes):
        return lambda code: 128 <= code < 256  # OPC DA and Ignition from 192, WinCC from 128
    if 100 in codes and max(codes) == 100:
        return lambda code: code == 100  # percent good
    return (lambda code: True) if set(codes) in ({0}, {1}, set()) else None


def sound_rows(table: Table, column: Column, rows: Mask, stated: Collection[str], wonderware: bool) -> Mask:
    """`rows` are those that matter, and `stated` is the station file's own list of good codes."""
    cells, places = column.codes()
    name, present = plain(column.header), np.unique(places[rows]).tolist()
    words = [plain(cell) for cell in cells]
    codes = {at: code for at in present if (code := _code(words[at])) is not None}
    kind = next((one for one in (*NAMES, *NAMES_TOO) if name.endswith(one)), name)
    by_code = _scheme(kind, set(codes.values()), wonderware)

    def good(at: int) -> bool:
        if stated:
            return words[at] in map(plain, stated) or codes.get(at, -1) in (
                _code(plain(one)) for one in stated
            )
        if at in codes:
            return by_code is not None and by_code(codes[at])
        if kind == "questionable":
            return words[at] not in ("true", "yes")
        # A column called Status may as well say Running.
        return not _BAD.fullmatch(words[at]) if kind == "status" else bool(_GOOD.fullmatch(words[at]))

    passed = [at for at in present if good(at)]
    if present and not passed:
        found = ", ".join(cells[at][:20] for at in present[:8])
        fix = f"which of its codes ({found}) are good is not known. List them under history.good_quality."
        raise table.error(int(rows.argmax()), column, fix)
    sound = np.isin(places, passed)
    if count := int((rows & ~sound).sum()):
        found = ", ".join([cells[at][:20] for at in present if at not in passed][:8])
        fix = "If they are sound, set history.good_quality."
        table.notes.append(f"{count} values are left out, as {column.header} is {found}. {fix}")
    elif (
        not stated and kind in ("quality", "status") and set(codes.values()) in ({0}, {1}) and not wonderware
    ):
        table.notes.append(f"{column.header} is {cells[present[0]]} throughout, which is taken as good.")
    return sound
