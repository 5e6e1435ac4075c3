"""Several stations: the least-cost day of an EPANET model, and the centre that runs stations to it."""
