# City supply station M, complete enough to run.
# Published (docs/methods.md): head curve, parabolas, system curve, three drives at most.
# Assumed: everything else.
version: 1
station: m-station
units: {flow: m3/h, head: m, power: kW}

models:
  main:
    rated_speed: 585
    head: {poly: [55, -1.38e-4, -2.66e-7]}
    efficiency: {poly: [0, 2.62413e-2, -1.85027e-6]}  # 90 % at both edges of the band
    flow_range: [3500, 9800]
    band: {parabolas: [1.34e-6, 5.02e-7]}
    moody_exponent: 0
    motor: {rated_power: 1000, efficiency: 95}

pumps:
  V1: {model: main, drive: {speed: [0.6, 1.0], efficiency: 97}}
  V2: {model: main, drive: {speed: [0.6, 1.0], efficiency: 97}}
  V3: {model: main, drive: {speed: [0.6, 1.0], efficiency: 97}}
  F1: {model: main}
  F2: {model: main}

system: {static_head: 26.12, resistance: 4.21e-8}
limits: {min_running: 1, max_drives: 3, min_suction_level: 0.5, max_discharge_head: 55}

control:
  mode: control
  cycle: 5s
  target: {kind: system_curve}
  ramp: 1  # % of rated speed per second
  resume_after: 2min

staging: {min_run: 30min, min_off: 15min, start_gap: 60s, starts_per_hour: 2, switch_after: 5min}

devices:
  plc: {protocol: s7, host: 127.0.0.1, port: 1102, rack: 0, slot: 1}  # a real PLC listens on 102
block: {device: plc, status: DB10.DBB0, command: DB11.DBB0, absent: [discharge_level, setpoint]}

mqtt:
  brokers: [mqtt://127.0.0.1:1883]
