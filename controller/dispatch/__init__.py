"""The best plan for one duty, with a bound that shows it."""
