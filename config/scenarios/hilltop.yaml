# Two working days at the reservoir, filled to a schedule. The daemon starts with no history to forecast from.
version: 1
duration: 48h
station:
  control: {mode: control, cycle: 10s, target: {kind: schedule, value: 54}, ramp: 1, resume_after: 2min}
plant:
  suction_level: 3
  demand: {low: 250, high: 1000, variation: 10}
