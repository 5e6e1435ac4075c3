# A town's day at the station of unequal pumps, with demand swinging more than four to one.
version: 1
duration: 24h
plant:
  suction_level: 3
  demand: {low: 1300, high: 5600, variation: 5}
