"""The manual's pages, and the code blocks in them. docs/development.md explains the marks."""

import re
from typing import NamedTuple

from tests.support.files import ROOT

PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]
_BLOCK = re.compile(r"^(?: *<!-- ([^\n]*) -->\n)? *```(\w*)\n(.*?)^ *```$", re.MULTILINE | re.DOTALL)


class Command(NamedTuple):
    line: str
    output: list[str]


class Block(NamedTuple):
    mark: str
    language: str
    text: str

    @property
    def commands(self):
        lines = self.text.replace("\\\n", " ").splitlines()
        if self.language == "sh":
            return [Command(line.strip(), []) for line in lines if line.strip()]
        commands = []
        for line in lines if self.language == "console" else ():
            if line.startswith("$ "):
                commands.append(Command(line[2:], []))
            else:
                commands[-1].output.append(line)
        return commands


def blocks(page):
    return [Block(*found) for found in _BLOCK.findall(page.read_text(encoding="utf-8"))]


def prose(page):
    return _BLOCK.sub("", page.read_text(encoding="utf-8"))
