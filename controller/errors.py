"""Failures that are told to the user in words, without a traceback."""


class PumpwrightError(Exception):
    """Something outside the user's input went wrong. The message names the cause and the fix."""


class InputError(PumpwrightError, ValueError):
    """A file or argument cannot be used. The message names the cause and the fix."""
