"""The EPANET toolkit: opening a model from its text, and failures in words."""

import ctypes
import os
import re
import tempfile
import warnings
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Any

import numpy as np

from controller.errors import InputError, PumpwrightError
from controller.hydraulics.curves import Array

try:
    from epanet import toolkit
except ImportError:
    raise PumpwrightError(
        "the network commands need EPANET. In Pumpwright's folder, run: pip install '.[epanet]'"
    ) from None

en: Any = toolkit
Project = Any


class UnsolvableError(PumpwrightError):
    """EPANET cannot solve the network with these pumps running."""


@contextmanager
def solving() -> Iterator[None]:
    """The toolkit's warnings have no text, and its errors no class. We look at the results ourselves."""
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        try:
            yield
        except Exception as error:
            if type(error) is not Exception:
                raise
            raise UnsolvableError(
                f"EPANET cannot solve the model ({error}). Run it in EPANET, and fix it."
            ) from None


def open_project(text: str, name: str) -> Project:
    """The caller deletes it. It is read from a copy, so that EPANET writes nothing beside the user's file."""
    with tempfile.TemporaryDirectory(prefix="pumpwright-") as folder, warnings.catch_warnings():
        warnings.simplefilter("ignore")
        source, log = Path(folder, "model.inp"), Path(folder, "model.rpt")
        source.write_text(text + "\n", encoding="utf-8")
        project = en.createproject()
        try:
            en.open(project, str(source), str(log), os.devnull)
            en.openH(project)  # finds nodes that are joined to nothing, and pumps with no curve
            en.closeH(project)
        except Exception as error:  # noqa: BLE001
            with suppress(Exception):
                en.close(project)
            en.deleteproject(project)
            said = log.read_text("utf-8", "replace") if log.exists() else ""
            first = re.search(r"Error \d+:.*(?:\n(?!\s*Error).+)?", said)
            cause = " ".join((first.group() if first else str(error)).split())[:300]
            raise InputError(f"{name}: EPANET cannot use it. {cause.rstrip('.')}. Fix the model.") from None
    en.setstatusreport(project, en.NO_REPORT)
    en.setreport(project, "MESSAGES NO")
    en.setoption(project, en.UNBALANCED, max(en.getoption(project, en.UNBALANCED), 10))
    return project


def each(project: Project, kind: int) -> range:
    return range(1, en.getcount(project, kind) + 1)


def pattern_values(project: Project, index: float) -> Array:
    length = en.getpatternlen(project, int(index)) if index else 0
    return np.array([en.getpatternvalue(project, int(index), k + 1) for k in range(length)] or [1.0])


def curve_points(project: Project, index: float) -> Array:
    length = en.getcurvelen(project, int(index))
    return np.array([en.getcurvevalue(project, int(index), k + 1) for k in range(length)])


def add_curve(project: Project, points: Array) -> int:
    name = f"pumpwright~{en.getcount(project, en.CURVECOUNT)}"
    en.addcurve(project, name)
    index: int = en.getcurveindex(project, name)
    across, up = Buffer(len(points)), Buffer(len(points))
    across.values[:], up.values[:] = points.T
    en.setcurve(project, index, across.handle, up.handle, len(points))
    return index


class Buffer:
    """An array that both the toolkit and numpy see."""

    def __init__(self, length: int) -> None:
        self.handle = en.doubleArray(length)
        memory = (ctypes.c_double * length).from_address(int(self.handle.cast()))
        self.values: Array = np.ctypeslib.as_array(memory)
