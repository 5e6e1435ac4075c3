"""Fits pumps to a record of their running, and replays that record. Numbers in, numbers out, in SI."""
