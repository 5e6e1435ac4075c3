"""`pumpwright registers`."""

import sys
from pathlib import Path
from typing import Annotated

import typer

from controller.cli.new_files import write_new
from controller.cli.output import AsJson, StationFile, print_json
from controller.station.load import read_station


def registers(
    station_file: StationFile,
    out: Annotated[Path | None, typer.Option(help="A CSV file to write. None is replaced.")] = None,
    as_json: AsJson = False,
) -> None:
    """Write the table of registers that the daemon's Modbus server gives to SCADA."""
    # Imported here, so that a daemon with no server does not carry it.
    from controller.scada.registers import VERSION
    from controller.scada.table import as_csv, rows

    station = read_station(station_file)
    if station.spec.scada.modbus is None:
        print("note: the server is off. To serve these, add `scada: {modbus: {}}`.", file=sys.stderr)
    text = as_csv(table := rows(station))
    if out:  # Windows programs take a file without a byte-order mark to be in their own code page
        write_new({out: text.encode("ascii" if text.isascii() else "utf-8-sig")})
    if as_json:
        print_json({"station": station.name, "version": VERSION, "registers": [r._asdict() for r in table]})
    else:
        print(f"Wrote {out}\n" if out else text, end="")
