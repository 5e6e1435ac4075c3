"""Pumpwright for notebooks and scripts: the same names as `controller.api`."""

from controller.api import *  # noqa: F403
from controller.api import __all__ as __all__
