"""The water side of a simulated station. It shares no hydraulics with the controller."""
