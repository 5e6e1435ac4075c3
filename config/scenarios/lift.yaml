# A dry day at the lift station, with an evening storm that takes both pumps and a dip in the supply.
version: 1
duration: 24h
station:
  control: {mode: control}
plant:
  inflow: {low: 3, high: 16}
  start_delay: 2s
faults:
  - {kind: inflow, value: 260, at: 18h, lasts: 90min}
  - {kind: supply_dip, at: 19h, lasts: 5s}
