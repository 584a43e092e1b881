"""Cells of the tabular reports, and the sizes of equipment, from the run's SQLite file."""

import math
import re
import sqlite3
from collections.abc import Mapping, Sequence
from contextlib import closing
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from rea_sim.errors import suggest_names
from rea_sim.io.text import decode_text
from rea_sim.series import OutputValue, Series
from rea_sim.simulators.base import RunFailure
from rea_sim.simulators.energyplus.model.document import parse_number
from rea_sim.simulators.energyplus.outputs.columns import create_output_failure
from rea_sim.simulators.energyplus.outputs.output import AGGREGATION, Output

SIZES_SOURCE = "sizes"  # the source under which a run's sizes are stored

_CELLS = "SELECT ReportForString, TableName, RowName, ColumnName, Units, Value FROM TabularDataWithStrings"
_REPORTS = "SELECT Value FROM Strings WHERE StringIndex IN (SELECT DISTINCT ReportNameIndex FROM TabularData)"
# Monthly and annual tables put a column's aggregation type in braces too, and that is part of its name.
_UNIT = re.compile(rf"\s*(\[[^\[\]]*\]|(?!{AGGREGATION})\{{[^{{}}]*\}}|\((~~)?\$[^()]*\))\s*$", re.I)
_SIZE_HEADING = re.compile(r"^\s*(Design Size|User-Specified) ", re.IGNORECASE)
# The names by which a model asks for a report, where they differ from its heading.
_HEADINGS = {
    "economicresultsummary": "economicsresultssummaryreport",
    "heatemissionssummary": "annualheatemissionsreport",
    "annualheatemissionssummary": "annualheatemissionsreport",
    "thermalresiliencesummary": "annualthermalresiliencesummary",
}


class Cell(NamedTuple):
    """A cell of one report, with the labels that address it."""

    scope: str
    table: str
    row: str
    column: str
    unit: str
    text: str


def read_cells(directory: Path, outputs: Mapping[str, Output]) -> dict[str, float]:
    """Return the cell value of each of ``outputs``, by source."""
    if not outputs:
        return {}
    reports = [row[0] for row in _query_database(directory, _REPORTS)]
    cells: dict[str, list[Cell]] = {}
    output_values = {}
    for name, output in outputs.items():
        requested = output.report or ""
        matches = _match_labels(_HEADINGS.get(normalize_label(requested), requested), reports) or _match_labels(
            requested, reports
        )
        if not matches:
            hint = suggest_names(requested, reports) or f" Known: {', '.join(reports)}."
            raise create_output_failure(name, f'the run has no report "{requested}".{hint}')
        report = min(matches)
        if report not in cells:
            rows = _query_database(directory, f"{_CELLS} WHERE ReportName = ?", report)
            cells[report] = [Cell(*(str(text or "").strip() for text in row)) for row in rows]
        output_values[output.source] = _get_cell_value(name, output, cells[report])
    return output_values


def read_sizes(directory: Path) -> OutputValue:
    """Return the component sizes as one row, keyed by "class,object,description"; 0 if nothing was sized."""
    rows = _query_database(
        directory, "SELECT CompType, CompName, Description, Value FROM ComponentSizes ORDER BY rowid"
    )
    # With HVAC sizing passes a size is reported repeatedly, and the last value applies.
    sizes = {",".join(row[:3]): row[3] for row in rows if isinstance(row[3], float) and math.isfinite(row[3])}
    return Series(np.array([list(sizes.values())]), keys=tuple(sizes)) if sizes else 0.0


def normalize_label(label: str) -> str:
    """Normalise ``label``, so that its HTML form, "Area [m2]", equals its database form."""
    return re.sub(r"[\s_-]", "", _UNIT.sub("", label)).casefold()


def _match_labels(requested: str, labels: Sequence[str]) -> set[str]:
    exact = {label for label in labels if label.casefold() == requested.strip().casefold()}
    name = normalize_label(requested)
    return (
        exact
        or {label for label in labels if normalize_label(label) == name}
        or {label for label in labels if normalize_label(re.sub(AGGREGATION, "", label, flags=re.I)) == name}
    )


def _match_size_column(requested: str, row: Sequence[Cell]) -> set[str]:
    """Match a size column, whose heading depends on whether it was autosized or user-specified.

    The ``requested`` heading takes precedence. Otherwise the size in use is selected.
    """
    nonempty_columns = [cell.column for cell in row if cell.text]
    base_heading = _SIZE_HEADING.sub("", requested)
    for label in (requested, f"User-Specified {base_heading}", f"Design Size {base_heading}"):
        matches = _match_labels(label, nonempty_columns)
        if matches:
            return matches
    return set()


def _get_cell_value(name: str, output: Output, cells: list[Cell]) -> float:
    scope_text = f'"{output.report}"'
    for part in ("scope", "table", "row", "column"):
        requested = getattr(output, part)
        if requested is None:
            continue
        labels = list(dict.fromkeys(getattr(cell, part) for cell in cells))
        matches = _match_labels(requested, labels)
        if part == "column":
            matches = _match_size_column(requested, cells) or matches
        if not matches:
            hint = suggest_names(requested, labels) or f" Among them are: {_quote_labels(labels[:12])}."
            raise create_output_failure(name, f'{scope_text} has no {part} "{requested}".{hint}')
        cells = [cell for cell in cells if getattr(cell, part) in matches]
        scope_text = f'the table "{output.table}"' if part != "scope" else scope_text
    scopes = list(dict.fromkeys(cell.scope for cell in cells))
    if len(scopes) > 1:
        raise create_output_failure(
            name,
            f'"{output.report}" is written for each of {_quote_labels(scopes[:12])}. Choose with scope = "...".',
        )
    cell_description = f'the cell in row "{output.row}" and column "{output.column}" of {scope_text}'
    cells = _filter_by_unit(name, output, cells, cell_description)
    texts = list(dict.fromkeys(cell.text for cell in cells))
    if len(texts) > 1:
        units = list(dict.fromkeys(cell.unit for cell in cells))
        advice = f' Add the unit, as in column = "{output.column} [{units[0]}]".' if len(units) > 1 else ""
        raise create_output_failure(
            name, f"{cell_description} occurs several times, with {_quote_labels(texts[:12])}.{advice}"
        )
    value = parse_number(texts[0])
    if value is None or not math.isfinite(value):
        raise create_output_failure(
            name,
            f'{cell_description} is "{texts[0]}", which is not a number.'
            if texts[0]
            else f"{cell_description} is empty.",
        )
    return value


def _filter_by_unit(name: str, output: Output, cells: list[Cell], cell_description: str) -> list[Cell]:
    """Return the ``cells`` in the unit that a label of ``output`` includes; the user's tables may use other units."""
    for label in (output.row or "", output.column or ""):
        unit_match = _UNIT.search(label)
        if not unit_match:
            continue
        matches = [cell for cell in cells if _is_same_unit(unit_match[1][1:-1], _get_cell_unit(cell))]
        if not matches and _get_cell_unit(cells[0]):
            raise create_output_failure(
                name,
                f"{cell_description} is read in {_get_cell_unit(cells[0])}, not "
                f"{unit_match[1][1:-1]}, whatever the model's "
                "OutputControl:Table:Style says. Leave the unit out, and convert in the formula.",
            )
        cells = matches or cells
    return cells


def _get_cell_unit(cell: Cell) -> str:
    unit_match = _UNIT.search(cell.column) or _UNIT.search(cell.row)
    return (cell.unit or (unit_match[1][1:-1].strip() if unit_match else "")).replace("~~", "")


def _is_same_unit(requested: str, unit: str) -> bool:
    """Return whether the units are equal. For money only denominators are compared, as the currency symbol varies."""
    requested, unit = requested.strip().casefold(), unit.casefold()
    return requested.partition("/")[2] == unit.partition("/")[2] if "$" in unit else requested == unit


def _quote_labels(labels: Sequence[str]) -> str:
    return ", ".join(f'"{label}"' for label in labels)


def _query_database(directory: Path, query: str, *parameters: str) -> list[Any]:
    path = directory / "eplusout.sql"
    if not path.is_file():
        raise RunFailure("crash", "EnergyPlus reported success but wrote no eplusout.sql.")
    try:
        with closing(sqlite3.connect(path)) as database:
            database.text_factory = lambda data: decode_text(data)[0]
            return database.execute(query, parameters).fetchall()
    except sqlite3.Error as error:
        raise RunFailure("crash", f"eplusout.sql is truncated or corrupt: {error}.") from None
