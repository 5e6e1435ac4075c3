# The control centre of a made-up valley. `pumpwright network demo` runs it with the three stations beside it.
version: 1
centre: valley
model: valley.inp
timezone: UTC
mode: advise  # control sends the timetables

stations:
  river:
    pumps: {P1: R1, P2: R2}  # the station's name: the model's
    discharge_level: hill    # the model's tank that this reading is of
  wells:
    pumps: {P1: W1, P2: W2}
    discharge_level: hill
  ridge:
    pumps: {P1: B1, P2: B2}
    discharge_level: ridge

min_pressure: {market: 25, heights: 20}

mqtt:
  brokers: [mqtt://127.0.0.1:1883]
web: {listen: 127.0.0.1:8090}
