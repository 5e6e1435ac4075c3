"""Refits the curves to the daemon's own history, in a process of its own."""
