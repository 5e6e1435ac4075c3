"""The search for a network's least-cost timetable. `search.py` says how the parts fit."""
