# Liyuzhou delivers the flow that the PLC's setpoint orders, from a tidal river. A pump trips at noon.
version: 1
duration: 24h
station:
  system: {static_head: 19, resistance: 1.0e-3}
  limits: {min_running: 1, min_suction_level: -2, max_discharge_head: 28}
  control:
    mode: control
    cycle: 5s
    target: {kind: flow, value: setpoint, range: [20, 75]}
    ramp: 0.5
    resume_after: 2min
  staging: {min_run: 1h, min_off: 30min, start_gap: 2min, starts_per_hour: 1}
plant:
  suction_level: {points: [[0, 0.4], [6.2, 1.6], [12.4, 0.4]]}
  setpoint: {points: [[0, 40], [6, 40], [6.1, 60], [16, 60], [16.1, 48], [23.9, 48], [24, 40]]}
faults:
  - {kind: trip, pump: P1, at: 12h, lasts: 2h}
