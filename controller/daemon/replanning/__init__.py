"""The schedule target at work: its prices, its forecasts, and replanning beside the cycle."""
