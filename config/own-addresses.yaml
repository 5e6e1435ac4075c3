# A booster station whose PLC program someone else wrote: nothing in the PLC is changed for advice.
# The signals are where that program keeps them, and a Modbus meter gives each pump's power.
# Every number is assumed. docs/signals.md explains the keys.
version: 1
station: own-addresses
units: {flow: m3/h, head: m, power: kW}

models:
  booster:
    rated_speed: 1480
    head: {points: [[200, 58], [400, 55], [600, 49], [800, 40], [900, 34]]}
    efficiency: {points: [[200, 48], [400, 74], [600, 84], [800, 80], [900, 73]]}
    motor: {rated_power: 132, efficiency: 95}

pumps:
  P1: {model: booster, drive: {speed: [0.6, 1.0], efficiency: 97}}
  P2: {model: booster, drive: {speed: [0.6, 1.0], efficiency: 97}}
  P3: {model: booster}

system: {static_head: 30, resistance: 6.0e-6}
limits: {min_running: 1, min_suction_level: 0.5, max_discharge_head: 60}

control:
  mode: advise  # `control` also uses the command signals below
  cycle: 1s
  target: {kind: system_curve}
  ramp: 2

staging: {min_run: 10min, min_off: 5min, start_gap: 30s, starts_per_hour: 4, switch_after: 5min}

devices:  # a real PLC listens on 102, and a real meter on 502
  plc: {protocol: s7, family: s7-300, host: 127.0.0.1, port: 1102}
  meter: {protocol: modbus-tcp, host: 127.0.0.1, port: 1502, unit: 1}

signals:
  suction_level: {device: plc, address: PIW256, raw: [0, 27648], scale: [0, 8], plausible: [-0.2, 7.5]}
  discharge_head: {device: plc, address: PIW258, raw: [0, 27648], scale: [0, 10], unit: bar, elevation: 1.2}
  flow: {device: plc, address: DB5.DBD0, unit: l/s, plausible: [-10, 800]}

  P1.running: {device: plc, address: I0.0}
  P2.running: {device: plc, address: I0.1}
  P3.running: {device: plc, address: I0.2}
  P1.fault: {device: plc, address: I1.0, invert: true}  # the contact opens on a fault
  P2.fault: {device: plc, address: I1.1, invert: true}
  P3.fault: {device: plc, address: I1.2, invert: true}
  P1.speed: {device: plc, address: MW20, factor: 0.01, unit: Hz}
  P2.speed: {device: plc, address: MW22, factor: 0.01, unit: Hz}

  P1.power: {device: meter, address: 30001, type: float32, word_order: little, unit: W}
  P2.power: {device: meter, address: 30003, type: float32, word_order: little, unit: W}
  P3.power: {device: meter, address: 30005, type: float32, word_order: little, unit: W}

  # The rest is needed for control only. Without a watchdog in the PLC, leave it out.
  beat: {device: plc, address: DB5.DBW4}
  permit: {device: plc, address: DB5.DBX6.0}
  following: {device: plc, address: DB5.DBX6.1}
  P1.available: {device: plc, address: DB5.DBX7.0}
  P2.available: {device: plc, address: DB5.DBX7.1}
  P3.available: {device: plc, address: DB5.DBX7.2}

  command.beat: {device: plc, address: DB6.DBW0}
  command.active: {device: plc, address: DB6.DBX2.0}
  P1.command.run: {device: plc, address: DB6.DBX3.0}
  P2.command.run: {device: plc, address: DB6.DBX3.1}
  P3.command.run: {device: plc, address: DB6.DBX3.2}
  P1.command.speed: {device: plc, address: DB6.DBW4, raw: [0, 27648], scale: [0, 50], unit: Hz}
  P2.command.speed: {device: plc, address: DB6.DBW6, raw: [0, 27648], scale: [0, 50], unit: Hz}
