# The axial pump lifts from a canal into a river whose stage swings, for the least energy per m³.
version: 1
duration: 24h
station:
  limits: {min_suction_level: -1, max_discharge_head: 5}
  control: {mode: control, cycle: 5s, target: {kind: efficiency}, ramp: 1, resume_after: 2min}
  staging: {min_run: 30min, min_off: 15min, start_gap: 60s, starts_per_hour: 2}
plant:
  suction_level: 0
  discharge_level: {points: [[0, 2.3], [12, 3.1], [24, 2.3]]}
  resistance: 0
