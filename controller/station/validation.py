"""Checks a document against a schema, and words what is wrong with file, line, key and a fix."""

import difflib
import re
from collections.abc import Iterable
from typing import Any, TypeVar, get_args, get_origin

from pydantic import BaseModel, ValidationError
from pydantic_core import ErrorDetails

from controller.errors import InputError
from controller.station.document import Document, Key

Schema = TypeVar("Schema", bound=BaseModel)
_MOST_SHOWN = 12


class EntryError(Exception):
    """Something wrong at one key. Whoever holds the document adds the file and line."""

    def __init__(self, key: Key, message: str) -> None:
        super().__init__(message)
        self.key = key


def likely(word: str, known: Iterable[str]) -> str:
    """A fix for a word that is not among those known."""
    choices = {choice.lower(): choice for choice in known}
    close = difflib.get_close_matches(word.lower(), list(choices), n=1, cutoff=0.6)
    if close:
        return f"Did you mean {choices[close[0]]!r}?"
    return f"Use one of: {', '.join(list(choices.values())[:30])}." if choices else "None is defined."


def validate(document: Document, schema: type[Schema]) -> Schema:
    version = document.data.get("version")
    if isinstance(version, str) and version.isdecimal() and version.lstrip("0") not in ("", "1"):
        fix = f"this is a version {version} file, and this Pumpwright reads version 1. Upgrade Pumpwright."
        raise InputError(document.say(("version",), fix))
    try:
        return schema.model_validate(document.data)
    except ValidationError as failure:
        errors = failure.errors()
    # A misspelt key is also a missing one; saying so twice would only confuse.
    misspelt = {error["loc"][:-1] for error in errors if error["type"] == "extra_forbidden"}
    errors = [e for e in errors if e["type"] != "missing" or e["loc"][:-1] not in misspelt]
    lines = [document.say(_key(error), _words(error, schema)) for error in errors[:_MOST_SHOWN]]
    if len(errors) > _MOST_SHOWN:
        lines.append(f"... and {len(errors) - _MOST_SHOWN} more.")
    raise InputError("\n".join(lines))


def _key(error: ErrorDetails) -> Key:
    return tuple(part for part in error["loc"] if part != "[key]")


def _words(error: ErrorDetails, schema: type[BaseModel]) -> str:
    kind, key, given = error["type"], _key(error), error["input"]
    context = error.get("ctx", {})
    if kind == "extra_forbidden":
        word = str(key[-1])
        if word[:1].isdigit():
            return "unknown key. If it is the tail of a number, use a decimal point and no thousands comma."
        if re.search("[:=：]", word):
            return "unknown key. Put a colon and a space between a key and its value."
        known = _keys_at(schema, key[:-1])
        if "input_power" in known and re.search(
            r"(?i)electric|wire|^p_?1$|motor_?(in|pow|eff)|total|absorbed", word
        ):
            return "unknown key. With the motor's loss in it, a curve is input_power or overall_efficiency."
        return f"unknown key. {likely(word, known)}"
    if kind == "missing":
        return "missing. Add this key."
    if given is None:
        return "has no value. Give it one, or remove the line."
    if kind == "value_error":
        return str(context["error"])
    if kind == "literal_error":
        known = re.findall("'([^']*)'", context["expected"])
        return f"{given!r} is not known. {likely(str(given), known)}"
    if kind in ("model_type", "dict_type"):
        return "expected keys and values under it, indented or in {braces}."
    if kind in ("list_type", "tuple_type"):
        return "expected a list, in [brackets]."
    return re.sub(r"^\w+ should", "must", error["msg"]).replace(" after validation", "") + "."


def _keys_at(annotation: Any, key: Key) -> list[str]:
    """The keys allowed in the section at `key`."""
    if isinstance(annotation, type) and issubclass(annotation, BaseModel):
        fields = {field.alias or name: field for name, field in annotation.model_fields.items()}
        return _keys_at(fields[str(key[0])].annotation, key[1:]) if key else list(fields)
    if get_origin(annotation) in (dict, list):
        return _keys_at(get_args(annotation)[-1], key[1:])
    return [name for inner in get_args(annotation) for name in _keys_at(inner, key)]
