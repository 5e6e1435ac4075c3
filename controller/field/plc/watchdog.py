"""The watchdog function block, once for both languages.

It is written with SCL's # before each local name, and keeps to what every S7 from the 300 on can do.
"""

from typing import NamedTuple

from controller import layout
from controller.field.plc.design import Design


class Variable(NamedTuple):
    name: str
    type: str
    comment: str = ""


_FLAG_MEANINGS = {
    "available": "in auto and healthy, so that it obeys commands",
    "hand": "run from its own panel",
    "changing": "starting or stopping",
    "inhibited": "may not be started yet",
}
PUMP = (
    *(Variable(flag, "BOOL", _FLAG_MEANINGS.get(flag, "")) for flag in layout.PUMP_FLAGS),
    Variable("speed", "REAL", "% of rated; 100.0 while a fixed-speed pump runs"),
    Variable("blade", "REAL", "degrees"),
    Variable("flow", "REAL", "m3/h"),
    Variable("power", "REAL", "kW"),
)
ORDER = (
    Variable("obey", "BOOL", "while FALSE use local control; the rest then repeats what the pump does"),
    Variable("run", "BOOL"),
    Variable("speed", "REAL", "% of rated"),
    Variable("blade", "REAL", "degrees"),
)


def word(value: int) -> str:
    return f"WORD#16#{value:04X}"


def declarations(design: Design, pump: str, order: str, copy: str) -> dict[str, list[Variable]]:
    """By section. The last three arguments name the types of a pump, its order and its part of a command."""
    array = f"ARRAY[1..{len(design.pumps)}] OF"
    readings = [
        variable
        for item in layout.STATUS.head
        if item.name in layout.READINGS
        for variable in (
            Variable(item.name, "REAL", item.meaning),
            Variable(f"{item.name}_ok", "BOOL", "fitted and healthy"),
        )
    ]
    return {
        "VAR_INPUT": [
            Variable("restart", "BOOL", "TRUE in the first call after each start of the CPU"),
            Variable("permit", "BOOL", "the operator allows remote control"),
            *readings,
            Variable("pumps", f"{array} {pump}"),
        ],
        "VAR_OUTPUT": [
            Variable("following", "BOOL", "commands are being applied"),
            Variable("daemon_alarm", "BOOL", "a living daemon says that it has an alarm"),
            Variable("orders", f"{array} {order}"),
        ],
        "VAR": [
            Variable("started", "BOOL"),
            Variable("status_beat", "DINT"),
            Variable("last_beat", "WORD", "of the last whole command, accepted or not"),
            Variable("accepted", "WORD", "the beat of the last one accepted"),
            Variable("fresh_beats", "INT", "since the start, counted up to two"),
            Variable("refreshes", "DINT", "since the start, counted up to the timeout"),
            Variable("age", "DINT", "in calls, of the status that the held command was computed from"),
            Variable("engaged", "BOOL"),
            Variable("held_owner", "WORD"),
            Variable("held_flags", "WORD"),
            Variable("held_pumps", f"{array} {copy}"),
            # Not among the temporaries: matiec makes invalid C of an array there.
            Variable("new_pumps", f"{array} {copy}"),
            Variable("silence", "TON"),
        ],
        "VAR_TEMP": [
            *(
                Variable(f"new_{item.name}", item.type)
                for item in (*layout.COMMAND.head, layout.COMMAND.tail)
            ),
            Variable("fresh", "BOOL"),
            Variable("alive", "BOOL"),
            Variable("echo_age", "DINT"),
            Variable("bits", "WORD"),
            Variable("n", "INT"),
        ],
    }


def _set_bits(conditions: list[tuple[int, str]], indent: str = "") -> str:
    lines = [f"IF {condition} THEN #bits := #bits OR {word(bit)}; END_IF;" for bit, condition in conditions]
    return f"\n{indent}".join([f"#bits := {word(0)};", *lines])


def _is_set(flags: str, bit: int) -> str:
    return f"({flags} AND {word(bit)}) <> {word(0)}"


def body(design: Design, status: str, command: str) -> str:
    """`status` and `command` are the two areas as the program names them."""
    return "\n".join((_judge(design, command), _order(design), _refresh(design, status)))


def _judge(design: Design, command: str) -> str:
    count, timeout = len(design.pumps), design.timeout
    milliseconds = round(timeout * layout.TIMEOUT_UNIT * 1000)
    copies = "\n".join(
        f"#new_{item.name} := {command}.{item.name};" for item in reversed(layout.COMMAND.head)
    )
    return f"""\
(* The daemon writes from the first word to the last, at any moment. Copied in the opposite order, the two
   beats can agree only if everything between them belongs to one command. *)
#new_beat_again := {command}.beat_again;
FOR #n := 1 TO {count} DO
    #new_pumps[#n] := {command}.pumps[#n];
END_FOR;
{copies}

(* No command counts that was computed from a status given out before the start. *)
IF #restart OR NOT #started THEN
    #started := TRUE;
    #engaged := FALSE;
    #fresh_beats := 0;
    #refreshes := 0;
    #accepted := {word(0)};
    #held_flags := {word(0)};
    #age := {timeout + 1};
END_IF;

IF #age <= {timeout} THEN
    #age := #age + 1;
END_IF;

#fresh := FALSE;
IF #new_beat = #new_beat_again THEN
    IF #new_beat <> #last_beat THEN
        #last_beat := #new_beat;
        #echo_age := (#status_beat + 65537 - DWORD_TO_DINT(WORD_TO_DWORD(#new_echo))) MOD 65536;
        #fresh := #new_signature = {word(design.signature)} AND #new_owner <> {word(0)}
            AND #echo_age >= 1 AND #echo_age <= #refreshes
            AND (#new_owner = #held_owner OR NOT #engaged);
    END_IF;
    (* A cleared active is accepted from anyone, however old. *)
    IF #fresh OR (#new_flags AND {word(layout.ACTIVE)}) = {word(0)} THEN
        #accepted := #new_beat;
        #held_flags := #new_flags;
    END_IF;
END_IF;

IF #fresh THEN
    #age := #echo_age;
    #held_owner := #new_owner;
    FOR #n := 1 TO {count} DO
        #held_pumps[#n] := #new_pumps[#n];
    END_FOR;
    IF #fresh_beats < 2 THEN
        #fresh_beats := #fresh_beats + 1;
    END_IF;
END_IF;

(* The timer keeps the timeout true if this block is called too seldom. *)
#silence(IN := NOT #fresh, PT := T#{milliseconds}MS);
#alive := #age <= {timeout} AND NOT #silence.Q;
#engaged := #alive AND #permit AND #fresh_beats >= 2 AND {_is_set("#held_flags", layout.ACTIVE)};
"""


def _order(design: Design) -> str:
    return f"""\
#following := #engaged;
#daemon_alarm := #alive AND {_is_set("#held_flags", layout.ALARM)};
FOR #n := 1 TO {len(design.pumps)} DO
    #orders[#n].obey := #engaged AND #pumps[#n].available;
    IF #engaged AND #pumps[#n].available THEN
        #orders[#n].run := {_is_set("#held_pumps[#n].flags", layout.RUN)};
        #orders[#n].speed := INT_TO_REAL(#held_pumps[#n].speed) / {layout.SPEED_COUNTS / 100};
        #orders[#n].blade := INT_TO_REAL(#held_pumps[#n].blade) / {float(layout.BLADE_COUNTS)};
    ELSE
        #orders[#n].run := #pumps[#n].running;
        #orders[#n].speed := #pumps[#n].speed;
        #orders[#n].blade := #pumps[#n].blade;
    END_IF;
END_FOR;
"""


def _refresh(design: Design, status: str) -> str:
    def counts(name: str, per_unit: float) -> str:
        return f"REAL_TO_INT(LIMIT(MN := -32000.0, IN := #pumps[#n].{name} * {per_unit}, MX := 32000.0))"

    readings = "\n".join(f"{status}.{name} := #{name};" for name in layout.READINGS)
    bad = [(1 << bit, f"NOT #{name}_ok") for bit, name in enumerate(layout.READINGS)]
    flags = [(1 << bit, f"#pumps[#n].{name}") for bit, name in enumerate(layout.PUMP_FLAGS)]
    return f"""\
IF #refreshes < {design.timeout} THEN
    #refreshes := #refreshes + 1;
END_IF;

(* The last beat is written first and the first beat last, so that a reader notices a refresh half done. *)
#status_beat := (#status_beat + 1) MOD 65536;
{status}.beat_again := DWORD_TO_WORD(DINT_TO_DWORD(#status_beat));
{status}.layout := {word(layout.LAYOUT)};
{status}.signature := {word(design.signature)};
{status}.accepted := #accepted;
{_set_bits([(layout.PERMIT, "#permit"), (layout.FOLLOWING, "#engaged")])}
{status}.flags := #bits;
{_set_bits(bad)}
{status}.bad := #bits;
{status}.timeout := {word(design.timeout)};
{readings}
FOR #n := 1 TO {len(design.pumps)} DO
    {_set_bits(flags, "    ")}
    {status}.pumps[#n].flags := #bits;
    {status}.pumps[#n].speed :=
        {counts("speed", layout.SPEED_COUNTS / 100)};
    {status}.pumps[#n].blade :=
        {counts("blade", float(layout.BLADE_COUNTS))};
    {status}.pumps[#n].flow := #pumps[#n].flow;
    {status}.pumps[#n].power := #pumps[#n].power;
END_FOR;
{status}.beat := DWORD_TO_WORD(DINT_TO_DWORD(#status_beat));
"""
