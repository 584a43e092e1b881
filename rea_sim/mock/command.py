"""The mock for kind ``command``: it writes the requested files as CSV or JSON."""

import csv
import io
import json
from collections.abc import Mapping
from pathlib import Path

import numpy as np

from rea_sim.errors import StudyError
from rea_sim.mock.function import call_function, get_common_length, group_by_file
from rea_sim.series import Floats
from rea_sim.simulators.mocking.request import MockRequest, OutputRequest


class Run:
    """One run of a program, whose output files come from the study's function."""

    def __init__(self, model: Path, request: MockRequest) -> None:
        self._request = request

    def simulate_outputs(self) -> dict[Path, bytes]:
        files = group_by_file(call_function(Path.cwd(), self._request))
        return {
            Path(file): (_format_json if file.lower().endswith(".json") else _format_csv)(results).encode()
            for file, results in files.items()
        }

    def finalize_log(self, error: StudyError | None) -> None:
        """Do nothing: a command's only log is its console output."""


def arrange_columns(results: Mapping[OutputRequest, Floats]) -> dict[str, Floats | float]:
    """Return the columns by label, with those requested by position at their positions."""
    by_position = {
        output_request.column: values
        for output_request, values in results.items()
        if isinstance(output_request.column, int)
    }
    columns = {
        f"column {position}": by_position.get(position, np.nan)
        for position in range(1, max(by_position, default=0) + 1)
    }
    return columns | {
        output_request.column: v for output_request, v in results.items() if isinstance(output_request.column, str)
    }


def _format_json(results: Mapping[OutputRequest, Floats]) -> str:
    return json.dumps({str(output_request.column): values.tolist() for output_request, values in results.items()})


def _format_csv(results: Mapping[OutputRequest, Floats]) -> str:
    columns, row_count = arrange_columns(results), get_common_length(results) or 1
    text = io.StringIO()
    writer = csv.writer(text)
    writer.writerow(columns)
    writer.writerows(zip(*(np.broadcast_to(values, row_count).tolist() for values in columns.values()), strict=True))
    return text.getvalue()
