"""The interpreter judges the PLC source, so it must be able to find fault."""

import pytest

from tests.support.structured_text import Program


def run(statements):
    program = Program(
        "FUNCTION_BLOCK f VAR_INPUT given : INT; END_VAR VAR i : INT; w : WORD; b : BOOL; END_VAR "
        f"VAR_TEMP t : INT; END_VAR {statements} END_FUNCTION_BLOCK"
    )
    program.call(0)
    return program.values


def test_precedence_is_the_standards():
    values = run(
        "i := 3; i := 2 + i * 4 MOD 5 - 1; b := TRUE OR FALSE AND i = 2; w := WORD#16#0C AND WORD#16#06;"
    )
    assert (values["i"], values["b"], values["w"]) == (3, True, 4)


@pytest.mark.parametrize(
    ("statements", "complaint"),
    [
        ("i := w;", "mixed"),
        ("i := 32767; i := i + 1;", "overflows"),
        ("i := t;", "before it is written"),
        ("given := 1;", "an input"),
        ("i := 1 b := TRUE;", "in place of"),
    ],
)
def test_what_a_plc_would_refuse_or_get_wrong_is_refused(statements, complaint):
    with pytest.raises(AssertionError, match=complaint):
        run(statements)
