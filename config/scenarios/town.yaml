# A town's day. The main loses 13 m at the peak, and the PLC alone holds the pressure that serves that peak.
# `pumpwright demo` runs this.
version: 1
duration: 24h
plant:
  suction_level: {points: [[0, 3.2], [5, 4.0], [12, 3.0], [21, 2.2], [24, 3.2]]}  # the clear well
  demand: {low: 450, high: 1600, variation: 5}
  resistance: 5.0e-6
  logger: {every: 15min, delay: 5min}
  pumps:
    P1: {efficiency: -5}
    P2: {efficiency: -11}
    P4: {efficiency: -3}
