"""A price table with a row for each day and a column for each hour, turned into a row for each hour."""

import re
from dataclasses import replace

from controller.tables.reader import Column, Table
from controller.tables.sheets import plain

_HOUR = re.compile(r"(?:h|he|hr|hour|stunde)? ?(\d\d?)[ab]?(?:\.0)?")
_CLOCK = re.compile(r"\d\d?:\d\d(:00)?|\d\d?(:\d\d)? ?[-–] ?\d\d?(:\d\d)?")
_FEWEST = 23


def by_the_hour(table: Table) -> Table:
    """Any other table is returned as it is."""
    for form in (_HOUR, _CLOCK):
        labels = {
            key: found for key, c in table.columns.items() if (found := form.fullmatch(plain(c.header)))
        }
        if len(labels) >= _FEWEST:
            break
    else:
        return table
    cells = {key: list(column.cells()) for key, column in table.columns.items()}
    # The hour that only autumn has is blank on other days.
    places = [(row, key) for row in range(len(table.lines)) for key in labels if cells[key][row].strip(" -")]
    words = [
        key
        for key in cells
        if key not in labels
        and not re.match("min|max|av|mean|sum|base|peak", plain(table.columns[key].header))
    ]
    columns = {key: table.columns[key].holding([cells[key][row] for row, _ in places]) for key in words}
    hours = [labels[key][1 if form is _HOUR else 0] for _, key in places]
    first, second = list(labels)[:2]
    columns[first] = Column("hour", int(first), None).holding(hours)
    columns[second] = Column("price", int(second), table.columns[second].unit).holding(
        [cells[key][row] for row, key in places]
    )
    return replace(table, columns=columns, lines=[table.lines[row] for row, _ in places]) if places else table
