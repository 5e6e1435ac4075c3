"""An EPANET file as text. Whatever is not changed on purpose stays as its author wrote it."""

import re
from collections.abc import Collection, Iterator, Mapping, Sequence
from pathlib import Path

from controller.errors import InputError
from controller.text import read_bytes, unicode_text

FINE_STEP = 10  # s
MARK = "; Scheduled by Pumpwright"
Timetables = Mapping[str, Sequence[tuple[int, float]]]  # by pump: the second, and the speed from then on

_MOST_BYTES = 64 * 2**20
_TOKEN = re.compile(r'"[^"]*"|[^ \t]+')
_SET_TIMES = ("DURA", "HYDR", "RULE")


def read_inp(path: Path) -> str:
    data = read_bytes(path, _MOST_BYTES)
    text = re.sub(r"\r\n?", "\n", unicode_text(data) or data.decode("cp1252", "replace"))
    if not any(section == "PUMPS" and words for section, words, _ in _lines(text)):
        raise InputError(f"{path}: has no [PUMPS]. Name an EPANET .inp file that has some.")
    return text


def _lines(text: str) -> Iterator[tuple[str, list[str], str]]:
    """Each line's section, its words, and the line. A heading has no words."""
    section = ""
    for line in text.split("\n"):
        words = [word.strip('"') for word in _TOKEN.findall(line.partition(";")[0])]
        if words and words[0].startswith("["):
            section, words = words[0].upper().strip("[]"), []
            if section == "END":
                return
        yield section, words, line


def _quoted(name: str) -> str:
    return f'"{name}"' if " " in name else name


def released(text: str, pumps: Collection[str], idle_pipe: str) -> str:
    """The model with no pattern, control or rule acting on these pumps. Those on other links stay.

    A rule needs a THEN. If only its ELSE is left, its THEN opens `idle_pipe`, which is always open.
    """
    kept: list[str] = []
    rule: list[tuple[list[str], str]] = []
    for section, words, line in _lines(text):
        if rule and (section != "RULES" or (words and words[0].upper() == "RULE")):
            kept += _rule_without(rule, pumps, idle_pipe)
            rule = []
        if section == "RULES" and (rule or words):
            rule.append((words, line))
        elif section == "CONTROLS" and len(words) > 1 and words[1] in pumps:
            kept.append(f";{line}")
        elif section == "PUMPS" and words and words[0] in pumps:
            kept.append(
                re.sub(
                    r'(?i)^(\s*(?:(?:"[^"]*"|[^\s;]+)\s+){3}[^;]*?)\bPATT\w*\s+("[^"]*"|[^\s;]+)', r"\1", line
                )
            )
        else:
            kept.append(line)
    return "\n".join([*kept, *_rule_without(rule, pumps, idle_pipe)])


def left_to_fill(text: str, tanks: Collection[str]) -> tuple[str, list[str]]:
    """The model without the controls that shut a link as one of these tanks rises, and those controls."""
    kept, lifted = [], []
    for section, words, line in _lines(text):
        said = [word.upper() for word in words]
        if section == "CONTROLS" and said[2:4] + said[6:7] == ["CLOSED", "IF", "ABOVE"] and words[5] in tanks:
            lifted.append(" ".join(words))
            line = f";{line}"
        kept.append(line)
    return "\n".join(kept), lifted


def _rule_without(rule: list[tuple[list[str], str]], pumps: Collection[str], idle_pipe: str) -> list[str]:
    kept, clause, opening, acts, dropped = [], "", "", False, False
    for words, line in rule:
        word = words[0].upper() if words else ""
        if word in ("THEN", "ELSE"):
            if word == "ELSE" and opening:
                kept.append(f"THEN PIPE {_quoted(idle_pipe)} STATUS IS OPEN")
            clause = opening = word
        if not (clause and word in (clause, "AND") and len(words) > 2):
            kept.append(line)
        elif words[2] in pumps:
            kept.append(f";{line}")
            dropped = True
        else:
            kept.append(re.sub(r"\S+", opening, line, count=1) if opening else line)
            opening, acts = "", True
    return [f";{line}" if words else line for words, line in rule] if dropped and not acts else kept


def _clock(second: int) -> str:
    return f"{second // 3600}:{second // 60 % 60:02}:{second % 60:02}"


def _timer(pump: str, second: int, speed: float) -> str:
    # EPANET cuts hours down to whole seconds, so 0:00:07 can become 6 s.
    hours = (second + 0.25 * bool(second)) / 3600
    setting = f"{speed:g}" if speed else "CLOSED"
    return f"LINK {_quoted(pump)} {setting} AT TIME {hours:.5f} ; {_clock(second)}"


def with_timetables(text: str, timetables: Timetables, horizon: int) -> str:
    """A released model that runs to the timetables, at the step at which they were checked."""
    added = {
        "CONTROLS": [
            _timer(pump, second, speed) for pump, rows in timetables.items() for second, speed in rows
        ],
        "TIMES": [
            f" Duration {_clock(horizon)}",
            *(f" {name} Timestep {_clock(FINE_STEP)}" for name in ("Hydraulic", "Rule")),
        ],
    }
    kept = [] if text.startswith(MARK) else [MARK]
    for section, words, line in _lines(text):
        if section == "TIMES" and words and words[0].upper().startswith(_SET_TIMES):
            continue
        if section == "OPTIONS" and [word.upper()[:4] for word in words] == ["UNBA", "STOP"]:
            line = " Unbalanced Continue 10"
        kept.append(line)
    # Last, since a control can only name a link that stands above it.
    for section, lines in added.items():
        kept += [f"[{section}]", *lines, ""]
    return "\n".join([*kept, "[END]", ""])
