# The valley's larger source, on drives. It fills the tank on the hill.
version: 1
station: river
units: {flow: m3/h, head: m, power: kW}

models:
  pump:
    head: {poly: [80, 0, -1.2500e-04]}
    efficiency: {poly: [0, 0.41, -5.1250e-04]}  # 82 % at 400 m3/h
    flow_range: [120, 600]
    motor: {rated_power: 110, efficiency: 95}

pumps:
  P1: {model: pump, drive: {speed: [0.75, 1.0], efficiency: 97}}
  P2: {model: pump, drive: {speed: [0.75, 1.0], efficiency: 97}}

system: {resistance: 1.6e-5}
limits: {min_suction_level: 0.5, max_discharge_head: 78}
storage: {side: discharge, levels: [55.5, 61], volume: [[55, 0], [61, 4241]]}
staging: {min_run: 15min, min_off: 10min, start_gap: 30s, starts_per_hour: 3}

control:
  cycle: 10s
  ramp: 1
  resume_after: 2min
  target: {kind: level, value: 58.5, band: 0.7}  # when no timetable is in force

devices:
  plc: {protocol: s7, host: 127.0.0.1, port: 1102}
block: {device: plc, status: DB10.DBB0, command: DB11.DBB0, absent: [setpoint]}

mqtt:
  brokers: [mqtt://127.0.0.1:1883]
  interval: 60s
  commands: {allow: [set_timetable]}
