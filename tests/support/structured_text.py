"""Runs the generated PLC source, in either language, by translating it to Python.

It knows only what that source uses, and is stricter than a compiler: no type converts to another by itself,
an overflow is an error, and a temporary holds nothing until it is written.
"""

import copy
import re
import struct
from typing import NamedTuple

_TOKEN = re.compile(
    r"\s+|\(\*.*?\*\)|\{[^}]*\}|(\"\w+\"|[A-Z]+#[\w#]+|#?\w+(?:\.\d+)?|:=|<>|<=|>=|\.\.|\S)", re.S
)
_ZERO = {"bool": False, "word": 0, "dword": 0, "int": 0, "dint": 0, "real": 0.0, "time": 0}
_RANGES = {"word": (0, 2**16), "dword": (0, 2**32), "int": (-(2**15), 2**15), "dint": (-(2**31), 2**31)}
_CODES = {"word": ">H", "int": ">h", "real": ">f"}
_LEVELS = (("or",), ("and",), ("=", "<>"), ("<", "<=", ">", ">="), ("+", "-"), ("*", "/", "mod"))
_PYTHON = {"or": "|", "and": "&", "=": "==", "<>": "!=", "mod": "%"}
_TON = {"in": "bool", "q": "bool", "since": "time"}


class Array(NamedTuple):
    indexes: range
    of: object


def members(kind):
    return kind.items() if isinstance(kind, dict) else [(index, kind.of) for index in kind.indexes]


def blank(kind, written=True):
    if isinstance(kind, str):
        return _ZERO[kind] if written else None
    return {name: blank(inner, written) for name, inner in members(kind)}


def cells(kind, value):
    """Each number of a structure in the order declared, as its container, its key and its struct format."""
    for name, inner in members(kind):
        yield from [(value, name, _CODES[inner])] if isinstance(inner, str) else cells(inner, value[name])


def _fit(kind, value):
    if kind == "real":
        return struct.unpack("f", struct.pack("f", value))[0]
    value = round(value)
    assert _RANGES[kind][0] <= value < _RANGES[kind][1], f"{value} overflows {kind}"
    return value


def _read(value):
    assert value is not None, "a temporary is read before it is written"
    return copy.deepcopy(value) if isinstance(value, dict) else value


def _not_negative(value):
    assert value >= 0, "PLCs and Python disagree on MOD of a negative number"
    return value


def _on_delay(timer, now, running, preset):
    if running and not timer["in"]:
        timer["since"] = now
    timer["in"], timer["q"] = running, running and now - timer["since"] >= preset


def _common(one, other):
    kinds = {one, other} if isinstance(one, str) and isinstance(other, str) else None
    if kinds in ({"literal", "int"}, {"literal", "dint"}):
        return (kinds - {"literal"}).pop()
    assert one == other, f"{one} is mixed with {other}"
    return one


class Program:
    """Data blocks or globals, and one instance of one function block. All are in `values`, by name."""

    def __init__(self, source):
        self._tokens = [token.lower().strip('"') for token in _TOKEN.findall(source) if token][::-1]
        self._types, self.kinds, self._sections, self._lines = {"ton": _TON}, {}, {}, []
        while self._tokens:
            self._unit()
        self.values = blank(self.kinds)
        scope = {"fit": _fit, "read": _read, "natural": _not_negative, "on_delay": _on_delay}
        exec("def call(v, now, between):\n" + "\n".join(self._lines), scope)
        self._call = scope["call"]

    def call(self, now, between=lambda: None):
        """`now` is in milliseconds. `between` runs before each statement, as communication may."""
        for name in self._sections["var_temp"]:
            self.values[name] = blank(self.kinds[name], written=False)
        self._call(self.values, now, between)

    def _take(self, *expected):
        token = self._tokens.pop()
        assert not expected or token in expected, f"{token!r} in place of {expected}"
        return token

    def _skip(self, *tokens):
        return self._take() if self._tokens and self._tokens[-1] in tokens else None

    def _unit(self):
        unit = self._take("type", "data_block", "function_block", "program", "configuration")
        name = self._take()
        if unit in ("program", "configuration"):
            if unit == "configuration":
                self._take("var_global")
                assert self._members("end_var") == self._sections["var_external"]
            while self._take() != f"end_{unit}":
                pass
            return
        if self._skip("version"):
            self._take(":"), self._take()
        self._skip(":", "non_retain")
        if unit != "function_block":
            (self._types if unit == "type" else self.kinds)[name] = self._type()
            self._take(";"), self._skip("begin"), self._take(f"end_{unit}")
            return
        while section := self._skip("var_external", "var_input", "var_output", "var", "var_temp"):
            self._sections[section] = declared = self._members("end_var")
            for name, kind in declared.items():
                assert name not in self.kinds, name
                assert not (section == "var_temp" and isinstance(kind, Array)), "matiec cannot compile it"
            self.kinds |= declared
        self._skip("begin")
        self._statements(1, "end_function_block")

    def _members(self, end):
        declared = {}
        while not self._skip(end):
            name, _, kind, _ = self._take(), self._take(":"), self._type(), self._take(";")
            assert name not in declared, name
            declared[name] = kind
        return declared

    def _type(self):
        name = self._take()
        if name == "struct":
            return self._members("end_struct")
        if name == "array":
            _, first, _, last, _, _ = (self._take(*t) for t in (["["], [], [".."], [], ["]"], ["of"]))
            return Array(range(int(first), int(last) + 1), self._type())
        return name if name in _ZERO else self._types[name]

    def _emit(self, depth, line):
        self._lines.append("    " * depth + line)

    def _statements(self, depth, *ends):
        while not (end := self._skip(*ends)):
            self._emit(depth, "between()")
            if self._skip("if"):
                self._if(depth)
            elif self._skip("for"):
                counter, _ = self._place()
                first, last = self._typed(":=", "int"), self._typed("to", "int")
                self._emit(depth, f"for {counter} in range({first}, {last} + 1):")
                self._take("do"), self._statements(depth + 1, "end_for")
            else:
                self._assignment_or_timer(depth)
            self._take(";")
        return end

    def _if(self, depth):
        word = "if"
        while word != "end_if":
            if word == "else":
                self._emit(depth, "else:")
            else:
                self._emit(depth, f"{word.replace('elsif', 'elif')} {self._typed(None, 'bool')}:")
                self._take("then")
            word = self._statements(depth + 1, "elsif", "else", "end_if")

    def _assignment_or_timer(self, depth):
        assert self._tokens[-1].lstrip("#") not in self._sections["var_input"], "an input is written"
        place, kind = self._place()
        if kind is _TON:
            running, preset = self._arguments({"in": "bool", "pt": "time"})
            self._emit(depth, f"on_delay({place}, now, {running}, {preset})")
        else:
            self._emit(depth, f"{place} = {self._typed(':=', kind)}")

    def _arguments(self, wanted):
        codes = []
        for name, kind in wanted.items():
            self._take("," if codes else "("), self._take(name)
            codes.append(self._typed(":=", kind))
        self._take(")")
        return codes

    def _typed(self, after, wanted):
        if after:
            self._take(after)
        code, kind = self._expression()
        _common(kind, wanted)
        return f"fit({wanted!r}, {code})" if kind == "literal" else code

    def _place(self):
        name = self._take().lstrip("#")
        code, kind = f"v[{name!r}]", self.kinds[name]
        while step := self._skip(".", "["):
            if step == ".":
                name = self._take()
                code, kind = f"{code}[{name!r}]", kind[name]
            else:
                code, kind = f"{code}[{self._typed(None, 'int')}]", kind.of
                self._take("]")
        return code, kind

    def _expression(self, level=0):
        if level == len(_LEVELS):
            return self._term()
        code, kind = self._expression(level + 1)
        while operator := self._skip(*_LEVELS[level]):
            right, other = self._expression(level + 1)
            kind = _common(kind, other)
            logic, numbers = ("bool", "word"), ("int", "dint", "real")
            assert kind in (logic if level < 2 else logic + numbers if level == 2 else numbers), (
                operator,
                kind,
            )
            assert operator != "/" or kind == "real"
            code = f"({'natural' * (operator == 'mod')}({code}) {_PYTHON.get(operator, operator)} {right})"
            code, kind = (
                (code, "bool") if level in (2, 3) else (code if level < 2 else f"fit({kind!r}, {code})", kind)
            )
        return code, kind

    def _term(self):
        if self._skip("("):
            inner = self._expression()
            self._take(")")
            return inner
        if sign := self._skip("not", "-"):
            code, kind = self._term()
            assert (kind == "bool") == (sign == "not")
            return f"({sign} {code})", kind
        if self._skip("limit"):
            low, value, high = self._arguments({"mn": "real", "in": "real", "mx": "real"})
            return f"min(max({value}, {low}), {high})", "real"
        token = self._tokens[-1]
        if token.lstrip("#") in self.kinds:
            code, kind = self._place()
            return f"read({code})", kind
        self._take()
        if conversion := re.fullmatch(r"([a-z]+)_to_([a-z]+)", token):
            code = self._typed("(", conversion[1])
            self._take(")")
            return f"fit({conversion[2]!r}, {code})", conversion[2]
        if token in ("true", "false"):
            return token.title(), "bool"
        if token.startswith("word#16#"):
            return str(_fit("word", int(token[8:], 16))), "word"
        if milliseconds := re.fullmatch(r"t#(\d+)ms", token):
            return milliseconds[1], "time"
        return (token, "literal") if token.isdecimal() else (str(float(token)), "real")
