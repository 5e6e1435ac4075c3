# The valley's second source, at fixed speed. It fills the same tank, and has its own solar panels.
version: 1
station: wells
units: {flow: m3/h, head: m, power: kW}

models:
  pump:
    head: {poly: [88, 0, -4.5455e-04]}
    efficiency: {poly: [0, 0.70909, -1.6116e-03]}  # 78 % at 220 m3/h
    flow_range: [66, 330]
    motor: {rated_power: 75, efficiency: 95}

pumps:
  P1: {model: pump}
  P2: {model: pump}

system: {resistance: 3.5e-5}
limits: {min_suction_level: -8, max_discharge_head: 80}
storage: {side: discharge, levels: [55.5, 61], volume: [[55, 0], [61, 4241]]}
staging: {min_run: 15min, min_off: 10min, start_gap: 30s, starts_per_hour: 3}

control:
  cycle: 10s
  ramp: 1
  resume_after: 2min
  target: {kind: level, value: 57.8, band: 0.6}  # when no timetable is in force

devices:
  plc: {protocol: s7, host: 127.0.0.1, port: 1103}
block: {device: plc, status: DB10.DBB0, command: DB11.DBB0, absent: [setpoint]}

mqtt:
  brokers: [mqtt://127.0.0.1:1883]
  interval: 60s
  commands: {allow: [set_timetable]}
