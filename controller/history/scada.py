"""A SCADA export as signals in SI, by the station file's `history` section."""

from collections.abc import Collection
from datetime import datetime
from pathlib import Path
from typing import NamedTuple

from controller.errors import InputError
from controller.history.cells import decimal_mark, header_unit, numbers, times
from controller.history.tables import Table, read_table
from controller.station.links_schema import ColumnSpec, HistorySpec
from controller.station.load import Station
from controller.station.signal_names import conversion, unit_sizes
from controller.station.validation import EntryError


class Export(NamedTuple):
    table: Table
    times: list[datetime]
    signals: dict[str, list[float]]  # NaN in a gap


def read_export(station: Station, path: Path, signals: Collection[str]) -> Export:
    """Those of `signals` that the table has. One that is not mapped is looked for under its own name."""
    history = station.spec.history or HistorySpec()
    mapped = {name: history.columns.get(name) or ColumnSpec(column=name) for name in signals}
    wanted = {"time": history.time} | {name: given.column for name, given in mapped.items()}
    table = read_table(path, wanted, ["time", *(name for name in signals if name in history.columns)])
    columns = {name: column for name, column in table.columns.items() if name != "time"}
    mark = decimal_mark(table, columns.values(), history.decimal)
    found = {}
    for name, column in columns.items():
        values, given = numbers(table, column, mark), mapped[name]
        if not name.endswith(".running"):
            unit = given.unit or header_unit(table, column, unit_sizes(station.spec, name)[0])
            try:
                factor, offset = conversion(
                    ("history", "columns", name), station.spec, name, unit, given.elevation
                )
            except EntryError as error:
                raise InputError(station.document.say(error.key, str(error))) from None
            values = [value * factor + offset for value in values]
        found[name] = values
    return Export(table, times(table, table.columns["time"], history.date_order), found)
