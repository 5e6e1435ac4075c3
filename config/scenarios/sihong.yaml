# Sihong transfers a steady flow while the lift between its two pools changes, with worn pumps.
version: 1
duration: 24h
station:
  limits: {min_running: 1, min_suction_level: 10.5, max_discharge_head: 15}
  control: {mode: control, cycle: 5s, target: {kind: flow, value: 72}, ramp: 0.5, resume_after: 2min}
  staging: {min_run: 1h, min_off: 30min, start_gap: 2min, starts_per_hour: 1}
plant:
  suction_level: 12
  discharge_level: {points: [[0, 13.0], [12, 13.8], [24, 13.0]]}
  resistance: 0
  wear: {head: -4, efficiency: -2}
