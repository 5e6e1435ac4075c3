"""A YAML file as plain text values, with the line that each came from.

Scalars stay text until the schema says what they are. That avoids YAML's own guesses: `1e-6` as a word,
`no` as false, `010` as eight and `1.10` as 1.1.
"""

from __future__ import annotations

import re
from dataclasses import dataclass, field
from itertools import pairwise
from pathlib import Path
from typing import Any

import yaml

from controller.errors import InputError
from controller.text import read_bytes, unicode_text

MAX_BYTES = 2**20
MAX_DEPTH = 20
MAX_VALUES = 100_000
MAX_CHARACTERS = 1000  # in one key or value

Key = tuple[str | int, ...]

# Word processors and Chinese keyboards put these where YAML needs the plain ones.
_PLAIN_SPACES = str.maketrans("\u00a0\u202f\u3000", "   ", "\u200b\ufeff")
_UNREADABLE = "\ufffd"


@dataclass
class Document:
    path: Path
    data: dict[str, Any]
    places: dict[Key, str] = field(default_factory=dict)

    def place(self, key: Key) -> str:
        """`file:line` of the key, or of the nearest thing around it."""
        while key and key not in self.places:
            key = key[:-1]
        return self.places.get(key, f"{self.path}:1")

    def say(self, key: Key, message: str) -> str:
        name = "".join(f"[{part}]" if isinstance(part, int) else f".{part}" for part in key).lstrip(".")
        return f"{self.place(key)}: {name}: {message}" if name else f"{self.place(key)}: {message}"

    def overlaid(self, other: Document, section: str) -> Document:
        """This document with a section of another laid over it, key by key."""
        places = {key[1:]: place for key, place in other.places.items() if key[0] == section and key[1:]}
        return Document(self.path, _merged(self.data, other.data.get(section) or {}), self.places | places)


def _merged(under: dict[str, Any], over: dict[str, Any]) -> dict[str, Any]:
    merged = dict(under)
    for key, value in over.items():
        both = isinstance(value, dict) and isinstance(under.get(key), dict)
        merged[key] = _merged(under[key], value) if both else value
    return merged


def read_document(path: Path) -> Document:
    data = read_bytes(path, MAX_BYTES)
    # A legacy code page does no harm in comments; in a value it is caught below.
    text = unicode_text(data)
    return parse_document(data.decode("ascii", "replace") if text is None else text, path)


def parse_document(text: str, path: Path) -> Document:
    text = text.translate(_PLAIN_SPACES)
    text = re.sub(r"(?<![ \t])[ \t]+(?=\r?$)", "", text, flags=re.MULTILINE)
    text = re.sub(r"(?<=\S) *\t[ \t]*", " ", text)  # YAML allows a tab after a value; PyYAML does not
    try:
        _refuse_excess(text, path)
        root = yaml.compose(text, Loader=yaml.BaseLoader)
    except yaml.MarkedYAMLError as error:
        raise InputError(_syntax_message(error, text, path)) from None
    except RecursionError:  # nesting past a point at which the first parser gave up
        raise InputError(_too_much(str(path))) from None
    except yaml.YAMLError:
        raise InputError(f"{path}: not a text file. Save it as YAML, in UTF-8.") from None
    if not isinstance(root, yaml.MappingNode):
        raise InputError(f"{path}:1: expected lines of `key: value`, starting with `version: 1`.")
    document = Document(path, {})
    document.data = _Reader(document).value(root, ())
    return document


def _refuse_excess(text: str, path: Path) -> None:
    depth = 0
    loader = getattr(yaml, "CBaseLoader", yaml.BaseLoader)
    try:
        for count, event in enumerate(yaml.parse(text, Loader=loader)):
            depth += isinstance(event, yaml.CollectionStartEvent) - isinstance(event, yaml.CollectionEndEvent)
            if depth > MAX_DEPTH or count > 2 * MAX_VALUES:
                raise InputError(_too_much(f"{path}:{event.start_mark.line + 1 if event.start_mark else 1}"))
    except yaml.MarkedYAMLError:
        return  # the second parser words these better


def _too_much(place: str) -> str:
    return f"{place}: more than {MAX_DEPTH} levels deep or {MAX_VALUES} values. Is it the right file?"


def _syntax_message(error: yaml.MarkedYAMLError, text: str, path: Path) -> str:
    # A missing colon or closing quote is only noticed further down.
    noticed_late = re.search("simple key|quoted scalar", str(error.context))
    mark = error.context_mark if noticed_late else error.problem_mark or error.context_mark
    number = mark.line if mark else 0
    line = (text.splitlines() + [""] * (number + 1))[number]
    fix = "Check the indentation, and that each key has a colon and a space after it."
    if "\t" in line:
        fix = "Indent with spaces, not tabs."
    elif line.lstrip().startswith("```"):
        fix = "Remove the lines of ``` that came with the pasted text."
    elif "single document" in str(error.context):
        fix = "A file describes one station. Remove the --- line, or split the file there."
    elif "quoted scalar" in str(error.context):
        fix = "Close the quote. Put text that holds a backslash in 'single quotes'."
    elif re.search("[：，]", line):
        fix = "Use the plain colon and comma, not the full-width ones."
    elif "'%'" in str(error.problem):
        fix = 'Put a value that starts with % in quotes, like "%MW20".'
    elif error.context_mark and "flow" in str(error.context):
        fix = (
            f"Check the commas, and that the bracket opened on line {error.context_mark.line + 1} is closed."
        )
    return f"{path}:{number + 1}: not valid YAML ({error.problem}). {fix}"


class _Reader:
    def __init__(self, document: Document) -> None:
        self._document = document
        self._count = 0

    def _place(self, node: yaml.Node) -> str:
        return f"{self._document.path}:{node.start_mark.line + 1}"

    def value(self, node: yaml.Node, key: Key) -> Any:
        self._count += 1
        if self._count > MAX_VALUES or len(key) > MAX_DEPTH:  # aliases can multiply a small file
            raise InputError(_too_much(self._place(node)))
        if isinstance(node, yaml.MappingNode):
            return self._mapping(node, key)
        if isinstance(node, yaml.SequenceNode):
            self._refuse_decimal_commas(node, key)
            self._document.places.update({(*key, i): self._place(item) for i, item in enumerate(node.value)})
            return [self.value(item, (*key, index)) for index, item in enumerate(node.value)]
        assert isinstance(node, yaml.ScalarNode)
        return None if not node.style and node.value in ("", "~", "null") else self._text(node)

    def _text(self, node: yaml.Node) -> str:
        if not isinstance(node, yaml.ScalarNode):
            raise InputError(f"{self._place(node)}: a key must be a plain name.")
        if len(node.value) > MAX_CHARACTERS:
            fix = "Check for a quote left open."
            raise InputError(f"{self._place(node)}: a value of over {MAX_CHARACTERS} characters. {fix}")
        if _UNREADABLE in node.value:
            raise InputError(
                f"{self._place(node)}: this line is in an old code page. Save the file as UTF-8."
            )
        return str(node.value)

    def _mapping(self, node: yaml.MappingNode, key: Key) -> dict[str, Any]:
        inherited: dict[str, Any] = {}
        own: dict[str, Any] = {}
        for name_node, value_node in node.value:
            name = self._text(name_node)
            if name == "<<" and isinstance(value_node, yaml.MappingNode) and not inherited:
                inherited = self.value(value_node, (*key, name))
                continue
            first = self._document.places.get((*key, name))
            self._document.places[(*key, name)] = self._place(name_node)
            if name in own:
                line = str(first).rpartition(":")[2]
                fix = f"repeated; it is also on line {line}. Keep one of them, or rename one."
                raise InputError(self._document.say((*key, name), fix))
            own[name] = self.value(value_node, (*key, name))
        return inherited | own

    def _refuse_decimal_commas(self, node: yaml.SequenceNode, key: Key) -> None:
        """`[55, -1,38e-4]` is three numbers to YAML. Commas both with and without a space give it away."""
        pairs = [p for p in pairwise(node.value) if all(isinstance(n, yaml.ScalarNode) for n in p)]
        tight = [
            f"{a.value},{b.value}"
            for a, b in pairs
            if b.start_mark.index - a.end_mark.index == 1
            and a.value.lstrip("-").isdigit()
            and b.value[:1].isdigit()
        ]
        if tight and any(b.start_mark.index - a.end_mark.index > 1 for a, b in pairs):
            fix = (
                f"is {tight[0]} one number or two? Write decimals with a point, and a space after each comma."
            )
            raise InputError(self._document.say(key, fix))
