"""Small EPANET models whose best schedule can be worked out by hand."""

NIGHT, DAY = 0.05, 0.2

# With wide pipes and a wide tank the pump gives 50 l/s at 40 m, and so draws 9.81 × 0.05 × 40 / 0.75 kW.
PUMP_KW = 26.16
ONE_PUMP = f"""\
[JUNCTIONS]
out 0 0
town 10 20
[RESERVOIRS]
well 0
[TANKS]
hill 38 2 0 4 100 0
[PIPES]
main out hill 10 600 140 0
service hill town 10 600 140 0
[PUMPS]
P1 well out HEAD duty
[CURVES]
duty 50 40
[PATTERNS]
price {f"{NIGHT} " * 6}{f"{DAY} " * 18}
[ENERGY]
Global Efficiency 75
Global Price 1
Global Pattern price
[TIMES]
Duration 24:00
[OPTIONS]
Units LPS
"""

# Gallons and feet, a tank shaped like a cone, a reducing valve, and a rule that works both a pump and a pipe.
AWKWARD = """\
[TITLE]
Zürich <b>& 水</b>
[JUNCTIONS]
out 0 0
high 60 250 use
tap 20 0
low 10 150 use
[RESERVOIRS]
well 0
[TANKS]
cone 130 9 1 18 0 0 shape
[PIPES]
main out high 3000 10 120 0
riser high cone 500 10 120 0
spur high tap 500 8 120 0
twin out high 3000 6 120 0
[PUMPS]
big well out HEAD big PATTERN speeds ; a PATTERN in a comment
small well out HEAD small SPEED 0.95
[VALVES]
prv tap low 8 PRV 30 0
[CURVES]
big 700 160
small 350 165
eta 100 40
eta 700 80
eta 1200 55
shape 0 0
shape 6 8000
shape 12 22000
shape 18 45000
[PATTERNS]
use 0.6 0.7 1.3 1.2 1.4 0.8
price 0.06 0.06 0.15 0.15 0.3 0.1
speeds 1 0.85 0 1 0 0.9
[CONTROLS]
LINK prv 25 AT CLOCKTIME 10 PM
[RULES]
RULE 1
IF TANK cone LEVEL ABOVE 12
THEN PUMP small STATUS IS CLOSED
AND PIPE twin STATUS IS CLOSED
ELSE PIPE twin STATUS IS OPEN
RULE 2
IF TANK cone LEVEL BELOW 4
THEN PUMP small SETTING IS 0.95
[ENERGY]
Global Price 1
Global Pattern price
Pump big Efficiency eta
Pump small Price 1.2
[TIMES]
Duration 24:00
Pattern Timestep 4:00
Pattern Start 2:00
Start ClockTime 2 am
[OPTIONS]
Units GPM
[END]
"""
