# The booster that lifts water from the tank on the hill to the one on the ridge.
version: 1
station: ridge
units: {flow: m3/h, head: m, power: kW}

models:
  pump:
    head: {poly: [52, 0, -1.0744e-03]}
    efficiency: {poly: [0, 1.3636, -6.1983e-03]}  # 75 % at 110 m3/h
    flow_range: [33, 165]
    motor: {rated_power: 22, efficiency: 95}

pumps:
  P1: {model: pump}
  P2: {model: pump}

system: {resistance: 1.2e-4}
limits: {min_suction_level: 50, max_discharge_head: 108}
storage: {side: discharge, levels: [92.4, 96], volume: [[92, 0], [96, 804]]}
staging: {min_run: 15min, min_off: 10min, start_gap: 30s, starts_per_hour: 3}

control:
  cycle: 10s
  ramp: 1
  resume_after: 2min
  target: {kind: level, value: 94.4, band: 0.7}  # when no timetable is in force

devices:
  plc: {protocol: s7, host: 127.0.0.1, port: 1104}
block: {device: plc, status: DB10.DBB0, command: DB11.DBB0, absent: [setpoint]}

mqtt:
  brokers: [mqtt://127.0.0.1:1883]
  interval: 60s
  commands: {allow: [set_timetable]}
