"""The control centre: it hears the stations, plans for all of them, and sends each a timetable."""
