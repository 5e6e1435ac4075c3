# A made-up supply station that fills a service reservoir of 9000 m3, on a time-of-use tariff.
version: 1
station: hilltop
units: {flow: m3/h, head: m, power: kW}

models:
  lift:
    head: {poly: [80, 0, -5.0e-5]}
    efficiency: {poly: [0, 0.27333, -2.2778e-4]}  # 82 % at 600 m3/h
    flow_range: [240, 870]
    motor: {rated_power: 160, efficiency: 95}

pumps:
  P1: {model: lift, drive: {speed: [0.7, 1.0], efficiency: 97}}
  P2: {model: lift, drive: {speed: [0.7, 1.0], efficiency: 97}}
  P3: {model: lift, drive: {speed: [0.7, 1.0], efficiency: 97}}

system: {resistance: 3.0e-6}
limits: {min_suction_level: 0.5, max_discharge_head: 72}
storage: {side: discharge, levels: [51, 56], volume: [[50, 0], [56.5, 9750]]}
staging: {min_run: 1h, min_off: 30min, start_gap: 60s, starts_per_hour: 2}

tariff:
  currency: EUR
  timezone: Europe/Berlin
  price: 0.16
  periods:
    - {hours: 22:00-06:00, price: 0.09}
    - {hours: 17:00-20:00, days: [mon, tue, wed, thu, fri], price: 0.28}

schedule:
  reserve: [1.0, 0.2]  # 1500 m3 for a fire or a burst main
