"""Dated data from the text of a file, as a study reads it."""

import tempfile
from pathlib import Path

import numpy as np

from rea_sim.problem.data import read_data
from rea_sim.spec.data import DataSpec


def read_dated_series(rows, column="kwh", **keys):
    """Read a dated series from ``rows``: a file's bytes, text or cells."""
    if not isinstance(rows, bytes | str):
        rows = "".join(",".join(map(str, row)) + "\n" for row in rows)
    with tempfile.TemporaryDirectory() as directory:
        (Path(directory) / "d.csv").write_bytes(rows if isinstance(rows, bytes) else rows.encode())
        entry = DataSpec.from_table({"file": "d.csv", "column": column, **keys}, "data.d")
        return read_data(Path(directory), entry, "data.d")


def read_logger_series(stamps, /, values=1, form="%Y-%m-%d %H:%M", **keys):
    """Read a series from a file with one timestamp per row, built from a pandas index."""
    values = np.broadcast_to(values, len(stamps)).tolist()
    return read_dated_series([("time", "kwh"), *zip(stamps.strftime(form), values, strict=True)], time="time", **keys)


def read_bill_series(edges, values, **keys):
    """Read a series from a file of bills, each between consecutive dates in ``edges``."""
    days = [f"{edge:%Y-%m-%d}" for edge in edges]
    rows = zip(days[:-1], days[1:], values, strict=True)
    return read_dated_series([("from", "to", "kwh"), *rows], start="from", end="to", **keys)
