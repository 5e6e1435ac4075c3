# A made-up town's supply station, whose PLC holds one pressure all day. `pumpwright demo` uses this file.
# It has no system curve: a logger at the far end shows how much head is needed.
version: 1
station: town
units: {flow: m3/h, head: m, power: kW}

models:
  supply:
    head: {poly: [80, 0, -5.0e-5]}
    efficiency: {poly: [0, 0.27333, -2.2778e-4]}  # 82 % at 600 m3/h
    flow_range: [180, 900]
    motor: {rated_power: 160, efficiency: 95}

pumps:  # with the % of its efficiency that each has lost
  P1: {model: supply, drive: {speed: [0.6, 1.0], efficiency: 97}, assumed_loss: 5}
  P2: {model: supply, drive: {speed: [0.6, 1.0], efficiency: 97}, assumed_loss: 11}
  P3: {model: supply, drive: {speed: [0.6, 1.0], efficiency: 97}}
  P4: {model: supply, drive: {speed: [0.6, 1.0], efficiency: 97}, assumed_loss: 3}

limits: {min_running: 1, min_suction_level: 0.5, max_discharge_head: 72}
staging: {min_run: 30min, min_off: 15min, start_gap: 60s, starts_per_hour: 2}

control:
  mode: control
  cycle: 5s
  ramp: 1  # % of rated speed per second
  resume_after: 2min
  target: {kind: critical_point, value: 46}
  far_end: {discharge_head: [46, 64]}

devices:
  plc: {protocol: s7, host: 127.0.0.1, port: 1102, rack: 0, slot: 1}  # a real PLC listens on 102
block: {device: plc, status: DB10.DBB0, command: DB11.DBB0, absent: [discharge_level, setpoint]}
signals:
  critical_head: DB12.DBD0
