"""A first station file from a few figures, with every guess marked."""
