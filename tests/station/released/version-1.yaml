# A version 1 station file that uses every section. It must load for ever: never edit it, add another.
version: 1
station: river-intake
units: {flow: l/s, head: m, power: kW}

models:
  split-case:
    rated_speed: 1480
    head:
      points: [[100, 59], [200, 56], [300, 51], [400, 44], [500, 35]]
    efficiency:
      points: [[100, 50], [200, 75], [300, 85], [400, 80], [500, 66]]
    npsh: {poly: [2, 0, 2e-5]}
    flow_range: [120, 480]
    band: {bep: [75, 115]}
    moody_exponent: 0.1
    transmission_efficiency: 99
    motor:
      rated_power: 315
      efficiency: {points: [[0.25, 91], [0.5, 94], [1, 96]]}
  booster:
    head: {poly: [60, 0, -1e-3]}
    power: {poly: [40, 0.3]}
    flow_range: [50, 200]
    band: {parabolas: [5e-3, 1e-3]}
    motor: {rated_power: 110, efficiency: 94}
  mixed-flow:
    blades:
      -2:
        head: {poly: [70, -0.1]}
        efficiency: {poly: [0, 0.64, -1.28e-3]}
        flow_range: [150, 350]
      2:
        head: {poly: [76, -0.1]}
        efficiency: {poly: [0, 0.54, -9e-4]}
        flow_range: [200, 400]
    band: {min_efficiency: 76}
    motor: {rated_power: 250, efficiency: 95}
  fitted:
    rated_speed: 1000
    surface:
      speed: [200, 1, 10]
      efficiency: [30, 0.4, 0, -1e-3]
      flow_range: [100, 300]
      head_range: [30, 55]

pumps:
  P1:
    model: split-case
    drive: {speed: [0.6, 1.0], efficiency: 97, rated_frequency: 50, forbidden: [[0.78, 0.82]]}
    branch_loss: 5e-6
    elevation: 0.5
  P2: {model: booster}
  3号泵: {model: mixed-flow, blade: continuous}
  P4: {model: mixed-flow, blade: steps}
  P5: {model: mixed-flow, blade: 1}
  P6: {model: fitted, drive: {speed: [0.6, 1.0]}}

system: {static_head: 40, resistance: 1e-5}
limits:
  min_running: 1
  max_running: 4
  max_drives: 2
  min_suction_level: 1
  max_discharge_head: 62
  npsh_margin: 1.2
  atmospheric_head: 9.8

control:
  mode: control
  cycle: 2s
  target: {kind: level, value: 3, range: [2, 4], band: 0.4}
  ramp: 2
  stale_after: 12
  resume_after: 5min
  start_timeout: 90s
  stop_timeout: 1.5min

staging:
  min_run: 20min
  min_off: 10min
  start_gap: 45s
  starts_per_hour: 3
  switch_after: 4min
  min_saving: 1
  start_cost: 20s
  rotate_after: 48h

storage:
  side: suction
  levels: [1.5, 5]
  volume: [[0, 0], [2, 800], [6, 3200]]

devices:
  plc: {protocol: s7, host: 127.0.0.1, port: 1102, rack: 0, slot: 1}
  meter: {protocol: modbus-tcp, host: 127.0.0.1, port: 1502, unit: 3}
  gauge: {protocol: modbus-rtu, port: /dev/ttyUSB0, unit: 7, baud: 9600, parity: N}
block: {device: plc, status: DB10.DBB0, command: DB11.DBB0, absent: [pump.flow, discharge_level]}
signals:
  P1.power: {device: meter, address: 30001, type: float32, unit: kW, word_order: little}
  discharge_head:
    {device: gauge, address: 40001, type: int16, raw: [0, 27648], scale: [0, 10], unit: bar, elevation: 2}

mqtt:
  brokers: [mqtt://127.0.0.1:1883]
web: {listen: 127.0.0.1:8080}
record: {max_mb: 100}
history:
  time: Time
  columns:
    flow: FT101
    P1.speed: {column: SC101, unit: Hz}
