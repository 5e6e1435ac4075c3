# An I/O list for `pumpwright simulate config/m-station.yaml --plant-only THIS_FILE`.
# docs/hardware-in-the-loop.md explains it. Never name a PLC that runs real pumps.
version: 1
plc: {protocol: s7, host: 127.0.0.1, port: 1102}  # a real PLC listens on 102

signals:
  # Read from the PLC.
  bench: DB21.DBX0.0  # nothing is written unless this is true
  V1.command.run: DB21.DBX1.0
  V2.command.run: DB21.DBX1.1
  V3.command.run: DB21.DBX1.2
  F1.command.run: DB21.DBX1.3
  F2.command.run: DB21.DBX1.4
  V1.command.speed: {address: DB21.DBW2, raw: [0, 27648], scale: [0, 50], unit: Hz}
  V2.command.speed: {address: DB21.DBW4, raw: [0, 27648], scale: [0, 50], unit: Hz}
  V3.command.speed: {address: DB21.DBW6, raw: [0, 27648], scale: [0, 50], unit: Hz}

  # Written to the PLC, as its cards would give them.
  beat: DB20.DBW0
  suction_level: {address: DB20.DBW2, raw: [0, 27648], scale: [0, 8]}
  discharge_head: {address: DB20.DBW4, raw: [0, 27648], scale: [0, 10], unit: bar, elevation: 0}
  flow: {address: DB20.DBW6, raw: [0, 27648], scale: [0, 40000]}
  V1.speed: {address: DB20.DBW8, raw: [0, 27648], scale: [0, 50], unit: Hz}
  V2.speed: {address: DB20.DBW10, raw: [0, 27648], scale: [0, 50], unit: Hz}
  V3.speed: {address: DB20.DBW12, raw: [0, 27648], scale: [0, 50], unit: Hz}
  V1.power: {address: DB20.DBW14, raw: [0, 27648], scale: [0, 1200]}
  V2.power: {address: DB20.DBW16, raw: [0, 27648], scale: [0, 1200]}
  V3.power: {address: DB20.DBW18, raw: [0, 27648], scale: [0, 1200]}
  F1.power: {address: DB20.DBW20, raw: [0, 27648], scale: [0, 1200]}
  F2.power: {address: DB20.DBW22, raw: [0, 27648], scale: [0, 1200]}
  V1.running: DB20.DBX24.0
  V2.running: DB20.DBX24.1
  V3.running: DB20.DBX24.2
  F1.running: DB20.DBX24.3
  F2.running: DB20.DBX24.4
  V1.changing: DB20.DBX25.0
  V2.changing: DB20.DBX25.1
  V3.changing: DB20.DBX25.2
  F1.changing: DB20.DBX25.3
  F2.changing: DB20.DBX25.4
  V1.fault: DB20.DBX26.0
  V2.fault: DB20.DBX26.1
  V3.fault: DB20.DBX26.2
  F1.fault: DB20.DBX26.3
  F2.fault: DB20.DBX26.4
