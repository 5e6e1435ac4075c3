# A town's day at station M.
version: 1
duration: 24h
plant:
  suction_level: {points: [[0, 3.2], [5, 4.0], [12, 3.0], [21, 2.2], [24, 3.2]]}  # the clear well
  demand: {low: 9000, high: 21000, variation: 5}
