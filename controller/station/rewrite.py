"""A station file's text with some of its sections changed, and the rest as its author left it."""

import re
from pathlib import Path
from typing import Any

import yaml

from controller.errors import InputError
from controller.station.document import MAX_BYTES, Document, parse_document
from controller.text import read_bytes, unicode_text

_TAG = "tag:yaml.org,2002:"


def _node(value: Any, depth: int) -> yaml.Node:
    if isinstance(value, dict):
        pairs = [(_node(key, depth), _node(item, depth + 1)) for key, item in value.items()]
        short = len(repr(value)) < 100 and depth > 1
        return yaml.MappingNode(f"{_TAG}map", pairs, flow_style=short)
    if isinstance(value, list):
        return yaml.SequenceNode(f"{_TAG}seq", [_node(item, depth + 1) for item in value], flow_style=True)
    style = '"' if value in ("", "~", "null") else None
    return yaml.ScalarNode(f"{_TAG}str", "null" if value is None else value, style=style)


def as_yaml(data: dict[str, Any]) -> str:
    text = str(yaml.serialize(_node(data, 0), Dumper=yaml.BaseDumper, allow_unicode=True, width=10**6))
    return re.sub(r"(?m)^( *)points: \[\[.*", _wrapped, text)


def _wrapped(line: re.Match[str]) -> str:
    return re.sub(r"((?:[^]]*\],){4}) ", rf"\1\n{line[1]}         ", line[0])


def rewritten(document: Document, data: dict[str, Any], text: str | None = None) -> str:
    """Comments inside a changed section are lost; so are all, in a file that cannot be cut into sections.

    `text` is the document's own, if it is not on disk yet.
    """
    try:
        text = _spliced(document, data, text)
        if parse_document(text, Path()).data == data:
            return text
    except (InputError, yaml.YAMLError):
        pass
    return as_yaml(data)


def _spliced(document: Document, data: dict[str, Any], text: str | None) -> str:
    if text is None and document.path.is_file():
        text = unicode_text(read_bytes(document.path, MAX_BYTES))
    root = yaml.compose(text or "", Loader=yaml.BaseLoader)
    if not text or not isinstance(root, yaml.MappingNode):
        return ""
    lines = text.splitlines()
    end = len(lines)
    for key, _ in reversed(root.value):
        start = key.start_mark.line
        while end > start and lines[end - 1][:1] in ("", "#"):  # these belong to the next section
            end -= 1
        if data.get(key.value) != document.data.get(key.value):
            lines[start:end] = as_yaml({key.value: data[key.value]}).splitlines()
        end = start
    return "\n".join(lines) + "\n"
