# A day at the booster: next to no demand at night, and a hydrant opened for ten minutes in the afternoon.
version: 1
duration: 24h
station:
  control: {mode: control}
plant:
  suction_level: 21
  demand: {low: 0.5, high: 70}
  vessel: {volume: 0.5}
  start_delay: 1s
faults:
  - {kind: demand, value: 220, at: 15h, lasts: 10min}
