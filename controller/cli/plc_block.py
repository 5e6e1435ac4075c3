"""`pumpwright plc-block`."""

import sys
from pathlib import Path
from typing import Annotated, Literal

import typer

from controller import layout
from controller.cli.new_files import write_new
from controller.cli.output import AsJson, StationFile, print_json
from controller.errors import InputError
from controller.field.plc.design import USUAL_COMMAND, USUAL_STATUS, design_of
from controller.field.plc.registers import register_table, registers
from controller.field.plc.source import scl, structured_text
from controller.station.load import read_station
from controller.station.schema.values import duration


def plc_block(
    station_file: StationFile,
    out: Annotated[Path | None, typer.Option(help="A folder for all three files. None is replaced.")] = None,
    form: Annotated[
        Literal["scl", "st", "csv"] | None,
        typer.Option("--format", help="Only Siemens SCL, IEC Structured Text or the register table."),
    ] = None,
    timeout: Annotated[
        str | None,
        typer.Option(help="The oldest command that the PLC follows.", show_default="3 cycles, at least 10s"),
    ] = None,
    as_json: AsJson = False,
) -> None:
    """Write the PLC's side: the two data blocks, the watchdog and a register table."""
    station = read_station(station_file)
    try:
        seconds = None if timeout is None else duration(timeout)
    except ValueError as error:
        raise InputError(f"--timeout: {error}") from None
    design = design_of(station, seconds)
    if station.spec.block is None:
        usual = f"block: {{device: plc, status: {USUAL_STATUS}, command: {USUAL_COMMAND}}}"
        print(f"note: the file has no block. This source fits `{usual}`.", file=sys.stderr)
    texts = {"scl": scl(design), "st": structured_text(design), "csv": register_table(design)}
    if form:
        texts = {form: texts[form]}
    files = {out / f"{station.name}.{ending}": _saved(text) for ending, text in texts.items()} if out else {}
    write_new(files)
    if as_json:
        table = [register._asdict() for register in registers(design)]
        facts = {"signature": design.signature, "timeout": round(design.timeout * layout.TIMEOUT_UNIT, 1)}
        print_json(
            {"station": station.name, **facts, **texts, "registers": table, "files": [*map(str, files)]}
        )
    elif files:
        print("\n".join(f"Wrote {path}" for path in files))
    else:
        print("\n".join(texts.values()), end="")
        if not form:
            print("note: --out FOLDER saves these as three files, and --format prints one.", file=sys.stderr)


def _saved(text: str) -> bytes:
    """Windows programs take a file without a byte-order mark to be in their own code page."""
    return text.encode("ascii" if text.isascii() else "utf-8-sig")
