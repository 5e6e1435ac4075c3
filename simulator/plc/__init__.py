"""An emulated PLC: the watchdog, local control and interlocks."""
