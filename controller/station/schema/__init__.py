"""The keys of a station file. `station` has the whole, and the others each have some of its sections."""
