"""Offline work on a station, and its results as users see them."""
