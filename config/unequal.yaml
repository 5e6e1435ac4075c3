# A made-up booster station that grew over the years: two large pumps, a medium and a small one, and an
# old one with no drive.
version: 1
station: unequal
units: {flow: m3/h, head: m, power: kW}

models:
  large:
    head: {poly: [78, 0, -4.5e-6]}
    efficiency: {poly: [0, 8.7e-2, -2.175e-5]}  # 87 % at 2000 m3/h
    flow_range: [800, 2900]
    motor: {rated_power: 450, efficiency: 95.5}
  medium:
    head: {poly: [74, 0, -1.1e-5]}
    efficiency: {poly: [0, 0.14, -5.8333e-5]}  # 84 % at 1200 m3/h
    flow_range: [480, 1750]
    motor: {rated_power: 280, efficiency: 95}
  small:
    head: {poly: [76, 0, -5.0e-5]}
    efficiency: {poly: [0, 0.26667, -2.2222e-4]}  # 80 % at 600 m3/h
    flow_range: [240, 870]
    motor: {rated_power: 132, efficiency: 94}
  old:
    head: {poly: [70, 0, -7.5e-6]}
    efficiency: {poly: [0, 0.10667, -3.5556e-5]}  # 80 % at 1500 m3/h
    flow_range: [600, 2200]
    motor: {rated_power: 315, efficiency: 93}

pumps:
  L1: {model: large, drive: {speed: [0.6, 1.0], efficiency: 97}}
  L2: {model: large, drive: {speed: [0.6, 1.0], efficiency: 97}}
  M1: {model: medium, drive: {speed: [0.6, 1.0], efficiency: 97}}
  S1: {model: small, drive: {speed: [0.6, 1.0], efficiency: 96}}
  F1: {model: old}

system: {static_head: 42, resistance: 4.0e-7}
limits: {min_running: 1, min_suction_level: 0.5, max_discharge_head: 70}

control: {mode: control, cycle: 5s, target: {kind: system_curve}, ramp: 1, resume_after: 2min}
staging: {min_run: 30min, min_off: 15min, start_gap: 60s, starts_per_hour: 2, switch_after: 5min}
