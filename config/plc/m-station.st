(*
    Pumpwright block, layout 1, for station m-station
    Signature 16#BDFD. Timeout 15 s.
    Made by pumpwright plc-block. Make it again when the id or the pumps change.
    This source has never been compiled for a PLC: test it before it runs a pump.

    Pump 1: V1
    Pump 2: V2
    Pump 3: V3
    Pump 4: F1
    Pump 5: F2

    Map Pumpwright_Status to the 126 bytes from DB10.DBW0.
    Map Pumpwright_Command to the 52 bytes from DB11.DBW0.
    Each REAL must travel with its high word first, or set block.word_order: little.
    Wire the block's inputs and outputs in Pumpwright_Main, or call it from your own program.
    Call Pumpwright_Watchdog every 100 ms, from a cyclic task: it counts time in calls.
    Local control, interlocks and speed limits stay in your program, and always win.
*)

TYPE Pumpwright_PumpStatus :
STRUCT
    flags : WORD; (* bit 0 available, 1 running, 2 fault, 3 hand, 4 starting or stopping, 5 inhibited *)
    speed : INT; (* 0.01 % of rated *)
    blade : INT; (* 0.01 degree *)
    spare : WORD; (* reserved, zero *)
    flow : REAL; (* m3/h *)
    power : REAL; (* kW *)
END_STRUCT;
END_TYPE

TYPE Pumpwright_PumpCommand :
STRUCT
    flags : WORD; (* bit 0 run *)
    speed : INT; (* 0.01 % of rated *)
    blade : INT; (* 0.01 degree *)
    spare : WORD; (* reserved, zero *)
END_STRUCT;
END_TYPE

TYPE Pumpwright_Pump :
STRUCT
    available : BOOL; (* in auto and healthy, so that it obeys commands *)
    running : BOOL;
    fault : BOOL;
    hand : BOOL; (* run from its own panel *)
    changing : BOOL; (* starting or stopping *)
    inhibited : BOOL; (* may not be started yet *)
    speed : REAL; (* % of rated; 100.0 while a fixed-speed pump runs *)
    blade : REAL; (* degrees *)
    flow : REAL; (* m3/h *)
    power : REAL; (* kW *)
END_STRUCT;
END_TYPE

TYPE Pumpwright_Order :
STRUCT
    obey : BOOL; (* while FALSE use local control; the rest then repeats what the pump does *)
    run : BOOL;
    speed : REAL; (* % of rated *)
    blade : REAL; (* degrees *)
END_STRUCT;
END_TYPE

TYPE Pumpwright_StatusArea :
STRUCT
    layout : WORD; (* 1 *)
    signature : WORD; (* CRC of the station id and pump names *)
    beat : WORD; (* one more at each refresh; wraps *)
    accepted : WORD; (* the last command beat accepted *)
    flags : WORD; (* bit 0 permit, 1 following *)
    bad : WORD; (* bits 0-4: the matching REAL below is bad or not fitted *)
    timeout : WORD; (* the PLC's timeout, 0.1 s *)
    spare14 : WORD; (* reserved, zero *)
    suction_level : REAL; (* m *)
    discharge_head : REAL; (* m *)
    discharge_level : REAL; (* m *)
    flow : REAL; (* m3/h *)
    setpoint : REAL; (* m3/h or m, as the target is a flow or a head *)
    spare36 : WORD; (* reserved, zero *)
    spare38 : WORD; (* reserved, zero *)
    spare40 : WORD; (* reserved, zero *)
    spare42 : WORD; (* reserved, zero *)
    pumps : ARRAY[1..5] OF Pumpwright_PumpStatus;
    beat_again : WORD; (* the beat again; the area is whole only while the two agree *)
END_STRUCT;
END_TYPE

TYPE Pumpwright_CommandArea :
STRUCT
    beat : WORD; (* one more with each completed cycle; wraps *)
    signature : WORD; (* as in the status *)
    owner : WORD; (* not zero; new at each start of the daemon *)
    echo : WORD; (* the status beat that this command was computed from *)
    flags : WORD; (* bit 0 active, 1 the daemon has an alarm *)
    pumps : ARRAY[1..5] OF Pumpwright_PumpCommand;
    beat_again : WORD; (* the beat again; the area is whole only while the two agree *)
END_STRUCT;
END_TYPE

FUNCTION_BLOCK Pumpwright_Watchdog
VAR_EXTERNAL
    Pumpwright_Status : Pumpwright_StatusArea;
    Pumpwright_Command : Pumpwright_CommandArea;
END_VAR
VAR_INPUT
    restart : BOOL; (* TRUE in the first call after each start of the CPU *)
    permit : BOOL; (* the operator allows remote control *)
    suction_level : REAL; (* m *)
    suction_level_ok : BOOL; (* fitted and healthy *)
    discharge_head : REAL; (* m *)
    discharge_head_ok : BOOL; (* fitted and healthy *)
    discharge_level : REAL; (* m *)
    discharge_level_ok : BOOL; (* fitted and healthy *)
    flow : REAL; (* m3/h *)
    flow_ok : BOOL; (* fitted and healthy *)
    setpoint : REAL; (* m3/h or m, as the target is a flow or a head *)
    setpoint_ok : BOOL; (* fitted and healthy *)
    pumps : ARRAY[1..5] OF Pumpwright_Pump;
END_VAR
VAR_OUTPUT
    following : BOOL; (* commands are being applied *)
    daemon_alarm : BOOL; (* a living daemon says that it has an alarm *)
    orders : ARRAY[1..5] OF Pumpwright_Order;
END_VAR
VAR
    started : BOOL;
    status_beat : DINT;
    last_beat : WORD; (* of the last whole command, accepted or not *)
    accepted : WORD; (* the beat of the last one accepted *)
    fresh_beats : INT; (* since the start, counted up to two *)
    refreshes : DINT; (* since the start, counted up to the timeout *)
    age : DINT; (* in calls, of the status that the held command was computed from *)
    engaged : BOOL;
    held_owner : WORD;
    held_flags : WORD;
    held_pumps : ARRAY[1..5] OF Pumpwright_PumpCommand;
    new_pumps : ARRAY[1..5] OF Pumpwright_PumpCommand;
    silence : TON;
END_VAR
VAR_TEMP
    new_beat : WORD;
    new_signature : WORD;
    new_owner : WORD;
    new_echo : WORD;
    new_flags : WORD;
    new_beat_again : WORD;
    fresh : BOOL;
    alive : BOOL;
    echo_age : DINT;
    bits : WORD;
    n : INT;
END_VAR

(* The daemon writes from the first word to the last, at any moment. Copied in the opposite order, the two
   beats can agree only if everything between them belongs to one command. *)
new_beat_again := Pumpwright_Command.beat_again;
FOR n := 1 TO 5 DO
    new_pumps[n] := Pumpwright_Command.pumps[n];
END_FOR;
new_flags := Pumpwright_Command.flags;
new_echo := Pumpwright_Command.echo;
new_owner := Pumpwright_Command.owner;
new_signature := Pumpwright_Command.signature;
new_beat := Pumpwright_Command.beat;

(* No command counts that was computed from a status given out before the start. *)
IF restart OR NOT started THEN
    started := TRUE;
    engaged := FALSE;
    fresh_beats := 0;
    refreshes := 0;
    accepted := WORD#16#0000;
    held_flags := WORD#16#0000;
    age := 151;
END_IF;

IF age <= 150 THEN
    age := age + 1;
END_IF;

fresh := FALSE;
IF new_beat = new_beat_again THEN
    IF new_beat <> last_beat THEN
        last_beat := new_beat;
        echo_age := (status_beat + 65537 - DWORD_TO_DINT(WORD_TO_DWORD(new_echo))) MOD 65536;
        fresh := new_signature = WORD#16#BDFD AND new_owner <> WORD#16#0000
            AND echo_age >= 1 AND echo_age <= refreshes
            AND (new_owner = held_owner OR NOT engaged);
    END_IF;
    (* A cleared active is accepted from anyone, however old. *)
    IF fresh OR (new_flags AND WORD#16#0001) = WORD#16#0000 THEN
        accepted := new_beat;
        held_flags := new_flags;
    END_IF;
END_IF;

IF fresh THEN
    age := echo_age;
    held_owner := new_owner;
    FOR n := 1 TO 5 DO
        held_pumps[n] := new_pumps[n];
    END_FOR;
    IF fresh_beats < 2 THEN
        fresh_beats := fresh_beats + 1;
    END_IF;
END_IF;

(* The timer keeps the timeout true if this block is called too seldom. *)
silence(IN := NOT fresh, PT := T#15000MS);
alive := age <= 150 AND NOT silence.Q;
engaged := alive AND permit AND fresh_beats >= 2 AND (held_flags AND WORD#16#0001) <> WORD#16#0000;

following := engaged;
daemon_alarm := alive AND (held_flags AND WORD#16#0002) <> WORD#16#0000;
FOR n := 1 TO 5 DO
    orders[n].obey := engaged AND pumps[n].available;
    IF engaged AND pumps[n].available THEN
        orders[n].run := (held_pumps[n].flags AND WORD#16#0001) <> WORD#16#0000;
        orders[n].speed := INT_TO_REAL(held_pumps[n].speed) / 100.0;
        orders[n].blade := INT_TO_REAL(held_pumps[n].blade) / 100.0;
    ELSE
        orders[n].run := pumps[n].running;
        orders[n].speed := pumps[n].speed;
        orders[n].blade := pumps[n].blade;
    END_IF;
END_FOR;

IF refreshes < 150 THEN
    refreshes := refreshes + 1;
END_IF;

(* The last beat is written first and the first beat last, so that a reader notices a refresh half done. *)
status_beat := (status_beat + 1) MOD 65536;
Pumpwright_Status.beat_again := DWORD_TO_WORD(DINT_TO_DWORD(status_beat));
Pumpwright_Status.layout := WORD#16#0001;
Pumpwright_Status.signature := WORD#16#BDFD;
Pumpwright_Status.accepted := accepted;
bits := WORD#16#0000;
IF permit THEN bits := bits OR WORD#16#0001; END_IF;
IF engaged THEN bits := bits OR WORD#16#0002; END_IF;
Pumpwright_Status.flags := bits;
bits := WORD#16#0000;
IF NOT suction_level_ok THEN bits := bits OR WORD#16#0001; END_IF;
IF NOT discharge_head_ok THEN bits := bits OR WORD#16#0002; END_IF;
IF NOT discharge_level_ok THEN bits := bits OR WORD#16#0004; END_IF;
IF NOT flow_ok THEN bits := bits OR WORD#16#0008; END_IF;
IF NOT setpoint_ok THEN bits := bits OR WORD#16#0010; END_IF;
Pumpwright_Status.bad := bits;
Pumpwright_Status.timeout := WORD#16#0096;
Pumpwright_Status.suction_level := suction_level;
Pumpwright_Status.discharge_head := discharge_head;
Pumpwright_Status.discharge_level := discharge_level;
Pumpwright_Status.flow := flow;
Pumpwright_Status.setpoint := setpoint;
FOR n := 1 TO 5 DO
    bits := WORD#16#0000;
    IF pumps[n].available THEN bits := bits OR WORD#16#0001; END_IF;
    IF pumps[n].running THEN bits := bits OR WORD#16#0002; END_IF;
    IF pumps[n].fault THEN bits := bits OR WORD#16#0004; END_IF;
    IF pumps[n].hand THEN bits := bits OR WORD#16#0008; END_IF;
    IF pumps[n].changing THEN bits := bits OR WORD#16#0010; END_IF;
    IF pumps[n].inhibited THEN bits := bits OR WORD#16#0020; END_IF;
    Pumpwright_Status.pumps[n].flags := bits;
    Pumpwright_Status.pumps[n].speed :=
        REAL_TO_INT(LIMIT(MN := -32000.0, IN := pumps[n].speed * 100.0, MX := 32000.0));
    Pumpwright_Status.pumps[n].blade :=
        REAL_TO_INT(LIMIT(MN := -32000.0, IN := pumps[n].blade * 100.0, MX := 32000.0));
    Pumpwright_Status.pumps[n].flow := pumps[n].flow;
    Pumpwright_Status.pumps[n].power := pumps[n].power;
END_FOR;
Pumpwright_Status.beat := DWORD_TO_WORD(DINT_TO_DWORD(status_beat));
END_FUNCTION_BLOCK

PROGRAM Pumpwright_Main
VAR
    watchdog : Pumpwright_Watchdog;
END_VAR
watchdog(permit := FALSE);
END_PROGRAM

CONFIGURATION Pumpwright_Configuration
VAR_GLOBAL
    Pumpwright_Status : Pumpwright_StatusArea;
    Pumpwright_Command : Pumpwright_CommandArea;
END_VAR
RESOURCE Pumpwright_Resource ON PLC
    TASK Pumpwright_Task(INTERVAL := T#100MS, PRIORITY := 0);
    PROGRAM Pumpwright_Instance WITH Pumpwright_Task : Pumpwright_Main;
END_RESOURCE
END_CONFIGURATION
