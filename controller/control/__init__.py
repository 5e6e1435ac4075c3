"""From a snapshot of the station to a command for it."""
