# A made-up sewage lift station: two fixed-speed pumps in a well of 2.4 m, and no instrument but the level.
version: 1
station: lift
units: {flow: l/s, head: m, power: kW}

models:
  submersible:
    head: {points: [[12, 20.4], [18, 19.0], [24, 17.2], [30, 15.0], [36, 12.4], [42, 9.4]]}
    efficiency: {points: [[12, 45], [18, 59], [24, 67], [30, 70], [36, 67], [42, 59]]}
    motor: {rated_power: 7.5, efficiency: 89}

pumps:
  P1: {model: submersible}
  P2: {model: submersible}

system: {static_head: 14, resistance: 0.002}
storage: {side: suction, levels: [0.5, 3.2], volume: [[0, 0], [3.5, 15.8]]}
limits: {min_running: 0, min_suction_level: 0.5, max_discharge_head: 25}

control:
  mode: advise
  target: {kind: level, value: 1.3, band: 0.5}
  levels: {stop: 0.8, start: 1.8, lag: 2.2, override: 2.7}
  longest_rest: 2h
  pump_down: {every: 24h, to: 0.6}
  ramp: 5
  resume_after: 2min

staging: {min_run: 30s, min_off: 60s, start_gap: 10s, restart_after: 30s, starts_per_hour: 15}

devices:
  plc: {protocol: s7, host: 127.0.0.1, port: 1102, rack: 0, slot: 1}

block:
  device: plc
  status: DB10.DBB0
  command: DB11.DBB0
  absent: [discharge_head, discharge_level, flow, setpoint, pump.flow, pump.power]
