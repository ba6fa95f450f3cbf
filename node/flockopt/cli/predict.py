"""The command that applies a run's model."""

import io
import sys
from pathlib import Path
from typing import Annotated

import typer

import flockopt


def predict(
    run: Annotated[Path, typer.Argument(metavar="RUN", help="The run folder, or its model.json.")],
    table: Annotated[Path, typer.Argument(metavar="TABLE", help="New rows, in any format that a run reads.")],
    missing: Annotated[
        str | None,
        typer.Option(metavar="error|drop", help="With drop, a row that cannot be scored is left blank."),
    ] = None,
    header: Annotated[bool | None, typer.Option(help="Whether the table has a row of column names.")] = None,
    delimiter: Annotated[str | None, typer.Option(help='One character, "tab" or "space".')] = None,
    decimal: Annotated[str | None, typer.Option(help='"." or ",".')] = None,
    encoding: Annotated[str | None, typer.Option(help="A code page, such as cp1251.")] = None,
    sheet: Annotated[str | None, typer.Option(help="A workbook's sheet, by name.")] = None,
) -> None:
    """Print a model's predictions for a table, as CSV."""
    from flockopt.reporting.spreadsheet import write_rows

    columns = flockopt.predict(
        run, table, missing=missing, header=header, delimiter=delimiter, decimal=decimal, encoding=encoding,
        sheet=sheet,
    )  # fmt: skip
    cells = [column.tolist() for column in columns.values()]
    if len(cells) > 1 or flockopt.Model.load(run).classes:
        # A blank makes floats of the classes that are whole numbers.
        cells[0] = [int(cell) if isinstance(cell, float) and cell.is_integer() else cell for cell in cells[0]]
    if isinstance(sys.stdout, io.TextIOWrapper):
        sys.stdout.reconfigure(encoding="utf-8")
    write_rows(sys.stdout, list(columns), zip(*cells, strict=True))
