"""The state directory: history, outbox, timers, orders, prices and versions of the curves."""
