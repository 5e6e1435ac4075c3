# For the Blominmäki wastewater station, whose file the project does not hold: keep the tunnel's level
# with pumps that have almost no speed range. The inflow is made up.
version: 1
duration: 48h
station:
  limits: {min_suction_level: 0.2, max_discharge_head: 34}
  control: {mode: control, cycle: 10s, target: {kind: level, value: 2.5, band: 0.7}, ramp: 0.5, resume_after: 2min}
  staging: {start_gap: 2min, starts_per_hour: 1}
plant:
  inflow: {low: 3500, high: 9500, variation: 10}
