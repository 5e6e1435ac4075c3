# A made-up booster that holds 5.5 bar from a main at about 2 bar, and sleeps on its vessel at night.
version: 1
station: booster
units: {flow: m3/h, head: m, power: kW, speed: Hz}

models:
  multistage:
    head: {points: [[14, 53.5], [22, 50.6], [30, 46.4], [38, 41.0], [46, 34.2], [52, 28.3]]}
    efficiency: {points: [[14, 46], [22, 62], [30, 72], [38, 75], [46, 72], [52, 65]]}
    motor: {rated_power: 7.5, efficiency: 91}

pumps:
  P1: {model: multistage, drive: {speed: [0.6, 1.0], efficiency: 97}}
  P2: {model: multistage, drive: {speed: [0.6, 1.0], efficiency: 97}}
  P3: {model: multistage, drive: {speed: [0.6, 1.0], efficiency: 97}}

gauges: {suction: 0.4, discharge: 0.4}  # above the floor
limits: {min_running: 0, min_suction_level: 0.7 bar, max_discharge_head: 8 bar}

control:
  mode: advise
  target: {kind: pressure, value: 5.5 bar}
  sleep: {after: 15s, boost: 0.3 bar, wake: 0.3 bar}
  ramp: 5
  resume_after: 2min

staging: {min_run: 30s, min_off: 15s, start_gap: 5s, restart_after: 30s, starts_per_hour: 30}

devices:
  plc: {protocol: s7, host: 127.0.0.1, port: 1102, rack: 0, slot: 1}

block:
  device: plc
  status: DB10.DBB0
  command: DB11.DBB0
  absent: [discharge_level, setpoint, pump.flow, pump.power]
