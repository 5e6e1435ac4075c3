"""Pump physics: numbers in, numbers out, in m³/s, m and W, with efficiencies as fractions."""
