"""Authority, faults, alarms, protection, the guard for the water and the last check."""
