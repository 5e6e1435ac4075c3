"""A simulated plant and PLC to test the controller against."""
