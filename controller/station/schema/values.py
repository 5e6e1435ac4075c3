"""The kinds of value that station and scenario files share."""

import math
import re
import unicodedata
from collections.abc import Callable, Iterable
from typing import Annotated, Any

from pydantic import AfterValidator, BaseModel, BeforeValidator, ConfigDict, Field

from controller.units import PRESSURE, spelling

_NUMBER = re.compile(r"[-+]?(\d+(_\d+)*(\.\d*)?|\.\d+)([eE][-+]?\d+)?")
_SECONDS = {"": 1, "ms": 1e-3, "s": 1, "sec": 1, "min": 60, "h": 3600, "hr": 3600, "d": 86400}
_LARGEST = 1e15


class Section(BaseModel):
    model_config = ConfigDict(extra="forbid", frozen=True)


def number(value: Any) -> float:
    if not isinstance(value, str):
        raise ValueError("expected one number.")
    text = unicodedata.normalize("NFKC", value).replace("−", "-").strip()
    if _NUMBER.fullmatch(text) and abs(float(text)) <= _LARGEST:
        return float(text)
    if re.fullmatch(r"[-+]?\d+([, '’]\d+)+(\.\d+)?", text):
        raise ValueError(
            f"{value!r} is not a number. Write decimals with a point, and no thousands separator."
        )
    if pressure(value):
        fix = "Only a pressure target, its limits and its sleep take one. Give this as a head of water."
        raise ValueError(f"{value!r} is a pressure. {fix}")
    if re.fullmatch(r"[-+]?[\d.,]+ ?[^\W\d].*", text):
        raise ValueError(
            f"{value!r} is not a usable number. Convert it to the file's unit, with no unit after it."
        )
    raise ValueError(f"{value!r} is not a usable number. Write it in digits.")


def pressure(value: Any) -> tuple[float, str] | None:
    """The figure and unit of a gauge pressure such as `72 psi` or `5.5 bar(g)`."""
    parts = re.fullmatch(r"([-+]?(?:\d{1,9}(?:\.\d*)?|\.\d+))([a-z]+?)(?:g|\(g\))?", spelling(str(value)))
    names = [name for name in PRESSURE if parts and spelling(name) == parts[2]]
    return (float(parts[1]), names[0]) if parts and names else None


def whole(value: Any) -> int:
    parsed = number(value)
    if parsed != math.floor(parsed):
        raise ValueError(f"{value!r} must be a whole number.")
    return int(parsed)


def duration(value: Any) -> float:
    parts = re.fullmatch(r"(\d+(?:\.\d*)?|\.\d+)\s*([a-z]*)", str(value).strip().lower())
    if not parts or parts[2] not in _SECONDS or float(parts[1]) > 1e10:
        raise ValueError(f"{value!r} is not a duration. Write seconds, or like 90s, 10min or 2h.")
    return float(parts[1]) * _SECONDS[parts[2]]


def as_list(value: Any) -> Any:
    return value if isinstance(value, list) else [value]


def _rising(pair: tuple[float, float]) -> tuple[float, float]:
    if pair[0] >= pair[1]:
        raise ValueError(f"{pair[0]:g} is not below {pair[1]:g}. Write the lower value first.")
    return pair


def _two(value: Any) -> Any:
    if not isinstance(value, list) or len(value) != 2:
        raise ValueError("expected two numbers, like [0.6, 1.0], with decimal points.")
    return value


def _name(value: str) -> str:
    # A comma would make the block's signature ambiguous.
    if not value.strip() or len(value) > 64 or "," in value or not value.isprintable():
        raise ValueError(f"{value[:70]!r} cannot be a name. Use 1 to 64 printable characters and no comma.")
    return value


def one_of(units: Iterable[str]) -> Callable[[Any], str]:
    known = {spelling(unit): unit for unit in units}

    def unit(value: Any) -> str:
        if spelling(str(value)) not in known:
            raise ValueError(f"unknown unit {value!r}. Use one of: {', '.join(known.values())}.")
        return known[spelling(value)]

    return unit


Number = Annotated[float, BeforeValidator(number)]
Positive = Annotated[Number, Field(gt=0)]
NotNegative = Annotated[Number, Field(ge=0)]
Whole = Annotated[int, BeforeValidator(whole), Field(ge=0)]
Duration = Annotated[float, BeforeValidator(duration)]
Pair = Annotated[tuple[Number, Number], BeforeValidator(_two)]
Range = Annotated[Pair, AfterValidator(_rising)]
Name = Annotated[str, AfterValidator(_name)]
