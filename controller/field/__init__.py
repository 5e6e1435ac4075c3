"""The PLC: bytes to a snapshot, a command to bytes."""
