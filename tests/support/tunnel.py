"""The Blominmäki record, as a schedule needs it."""

from functools import cache

import numpy as np
import openpyxl
import yaml

from tests.support.files import reference_file

PRICES = ("high", "normal")


def catalogue():
    return yaml.safe_load(reference_file("stations/blominmaki.yaml").read_text())


@cache
def record():
    """Every 15 minutes: the level in m, the inflow in m³/h, and each series of prices in EUR/kWh."""
    book = openpyxl.load_workbook(reference_file("data/blominmaki/history.xlsx"), read_only=True)
    level, inflow, *cents = np.array([(r[1], r[4], *r[-2:]) for r in list(book.active.values)[2:]], float).T
    book.close()
    return level, 4 * inflow, {name: series / 100 for name, series in zip(PRICES, cents, strict=True)}


def two_days(first, prices):
    """The inflow, the prices and the level at the start."""
    level, inflow, series = record()
    rows = slice(96 * first, 96 * first + 192)
    return inflow[rows].tolist(), series[prices][rows].tolist(), float(level[rows][0])
