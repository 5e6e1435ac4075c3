"""When to pump: storage scheduled against a tariff. No I/O, no clock and no file format."""
