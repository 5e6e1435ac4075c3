"""Which columns hold prices, and in what money and for how much energy."""

import re
import unicodedata
from collections.abc import Sequence
from typing import NamedTuple

from controller.errors import InputError
from controller.hydraulics.curves import Array
from controller.station.currencies import currency_in, disbelief, same_money
from controller.station.schema.schedule import TariffSpec
from controller.tables.reader import Column, Table
from controller.tables.sheets import TYPED, plain
from controller.tables.zones import words_of

PLAIN_NAMES = ("price", "spot price", "day-ahead price", "电价")
_PRICE = re.compile(
    r"price|preis|prix|precio|preço|prezzo|prijs|pris\b|hinta|cena|tariff?\b|电价|\b(rrp|lb?mp|spp|rate|pun)\b"
    r"|\b(inc|exc)l? vat\b|(/|\bper )\s?[km] ?wh"
)
# Parts of a price, and the prices of other markets, which stand beside the one that is paid.
_SIDELINE = re.compile(r"congestion|loss|system energy|intraday|\bexcl?\b|export|feed.?in|exchange rate")
_PER = re.compile(r"(?<![a-z])([km]) ?wh(?:rs?|e)?(?![a-z])|(千瓦时|/度)|(兆瓦时)")
_HUNDREDTHS = re.compile(
    r"(?<![a-zà-ÿ])(c|ct|cts|(euro ?)?cents?|centimes|snt|p|pence|öre|øre|ore|rp|rappen|gr|c€|€c|ct€)\.?"
    r" ?(/|per\b|pro\b|[km] ?wh|$|[)\]])|\b(cents|pence)\b|¢|分/"
)
# Markets that always trade by the MWh, and a supplier whose rates are in pence, leave the unit out.
_BY_CUSTOM = {r"\b(rrp|lb?mp|settlement point price)\b": "/MWh", r"^value (inc|exc) vat$": "p/kWh"}
_MONEY_CELL = re.compile(
    r"(\()?([-+]?) ?([A-Z]{0,3}[$€£¥]|[A-Z]{3} )? ?([-+]?\d[\d.,' ]*?) ?([^\d\s.,)(#][^\d()]{0,14})?\)?"
)
_OTHER_UNIT = re.compile(r"/ ?(?![km] ?wh)(m3|m³|day|d|h|[km]w|[km]va|therm|gj|gwh|wh)\b")


class _Unit(NamedTuple):
    factor: float
    has_energy: bool  # it says kWh or MWh


def _words(text: str) -> str:
    return plain(re.sub(r"(?i)([km]) wh\b", r"\1wh", words_of(text)))


def is_price(header: str) -> bool:
    return _PRICE.search(_words(header)) is not None


def likeliest(headers: Sequence[str], currency: str | None) -> list[str]:
    """Of headers that could each be the price."""
    own = currency_in(currency or "")
    left = list(headers)
    for test in (
        lambda header: re.sub(r" ?[(\[].*", "", plain(header)) in PLAIN_NAMES,
        is_price,
        lambda header: not _SIDELINE.search(_words(header)),
        lambda header: own is not None and currency_in(header) == own,
    ):
        left = [header for header in left if test(header)] or left
    return left


def names_unit(text: str) -> bool:
    return _PER.search(_words(text)) is not None


def _unit_in(text: str) -> _Unit | None:
    words = _words(text)
    per, hundredths = _PER.search(words), _HUNDREDTHS.search(words)
    if not (per or hundredths):
        return None
    large = per is not None and (per[1] == "m" or per[3] is not None)
    return _Unit((1e-3 if large else 1.0) * (0.01 if hundredths else 1.0), per is not None)


def without_signs(table: Table, column: Column) -> Column:
    """Moves a currency sign or a unit from the cells to the column."""
    signs: set[str] = set()

    def bare(cell: str) -> str:
        parts = _MONEY_CELL.fullmatch(unicodedata.normalize("NFKC", cell).replace("−", "-").strip())
        if parts is None or cell.startswith(TYPED) or not (parts[1] or parts[3] or parts[5]):
            return cell
        signs.add(f"{parts[3] or ''}{parts[5] or ''}".strip())
        return f"{'-' if parts[1] else parts[2]}{parts[4].strip()}"  # accountants bracket a negative

    stripped = column.changed(bare)
    signs.discard("")
    if len({(currency_in(sign), _unit_in(sign)) for sign in signs}) > 1:
        raise InputError(
            f"{table.path}: {column.header}: mixes {' and '.join(sorted(signs)[:4])}. Use one unit."
        )
    for sign in sorted(signs)[:1]:
        if not (currency_in(sign) or _unit_in(sign) or sign.lower() in ("kr", "kr.", "¥", "r", "kč", "ft")):
            return column  # and is refused as more than a number
        stripped.unit = f"{column.unit or ''} ({sign})".strip()
    return stripped


def per_kilowatt_hour(
    table: Table, column: Column, prices: Array, tariff: TariffSpec | None, around: Sequence[str], fix: str
) -> Array:
    """`around` is other text that may name the unit. `fix` is for a price past belief."""
    own, home = f"{column.header} {column.unit or ''}".strip(), tariff.currency if tariff else None
    if _OTHER_UNIT.search(_words(own)) and not names_unit(own):
        raise InputError(f"{table.path}: {column.header}: its unit is not a price per kWh or MWh. {fix}")
    custom = [unit for name, unit in _BY_CUSTOM.items() if re.search(name, _words(column.header))]
    texts = [own, *(f"{text} {column.unit or ''}" for text in around if names_unit(text)), *custom]
    units = [(unit, text) for text in texts if (unit := _unit_in(text))]
    unit, text = next((one for one in units if one[0].has_energy), units[0] if units else (None, ""))
    currency = currency_in(" ".join([own, *around]))
    if currency and (ours := currency_in(home or "")) and not same_money(currency, ours):
        said = (
            f"is in {currency} and the tariff in {home}. Nothing is exchanged, unless tariff.scale does it."
        )
        table.notes.append(f"{column.header} {said}")
    factor = unit.factor if unit else 1.0
    if why := disbelief(prices * factor, currency or home, factor < 1):
        raise InputError(f"{table.path}: {column.header}: {why}. {fix}")
    if unit is None and plain(column.header) != "price":
        table.notes.append(f"{column.header} names no unit, so it is taken as a price per kWh.")
    elif unit and (text != own or not unit.has_energy):
        said = f"is multiplied by {factor:g} to give a price per kWh, going by {text.strip()[:60]!r}."
        table.notes.append(f"{column.header} {said}")
    return prices * factor
