"""The station file: reading, checking and building what the controller works with."""
