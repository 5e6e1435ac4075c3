"""Calibration and replay of a whole station: from the command line, for a report, and in the daemon."""
