"""The ESO file: a dictionary of columns, then timestamps and values for each environment in sequence."""

import re
from array import array
from collections.abc import Callable, Iterator
from dataclasses import dataclass, field
from typing import BinaryIO

from rea_sim.io.text import decode_text
from rea_sim.simulators.base import RunFailure

# Key and name, unit, frequency, and the comma before a schedule's name.
_COLUMN = re.compile(r"(.*)\[([^\[\]]*)\] *!(Each Call|\w+)(?: *\[[^\]]*\])? *(,?)", re.IGNORECASE)
_FREQUENCIES = {"each call": "Detailed", "timestep": "Timestep", "runperiod": "RunPeriod"}
_MAX_DICTIONARY_LINE_LENGTH = 2000
# The code of the time stamp that a value of each frequency follows.
TIMESTAMP_CODES = {
    "Detailed": b"2",
    "Timestep": b"2",
    "Hourly": b"2",
    "Daily": b"3",
    "Monthly": b"4",
    "RunPeriod": b"5",
}


@dataclass(frozen=True)
class Column:
    """A line of the dictionary: one meter, or one variable of one key, at one frequency."""

    code: bytes
    key: str | None  # None for a meter
    name: str
    unit: str
    frequency: str


@dataclass
class ColumnData:
    """A column's values in one environment, and the index of the timestamp that precedes each."""

    values: array[float] = field(default_factory=lambda: array("d"))
    timestamp_indices: array[int] = field(default_factory=lambda: array("q"))  # from 1, among those of its code


@dataclass
class Environment:
    """One simulated interval: a run period, a design day or another sizing period."""

    title: bytes
    rows: dict[bytes, ColumnData]  # by column code
    timestamps: dict[bytes, list[bytes]] = field(
        default_factory=lambda: {code: [] for code in TIMESTAMP_CODES.values()}
    )


def create_corruption_failure(reason: str) -> RunFailure:
    return RunFailure("crash", f"eplusout.eso is truncated or corrupt: {reason}.")


def read_dictionary(file: BinaryIO) -> list[Column]:
    """Return the columns that have a value for every interval; those filtered by a schedule are skipped."""
    columns: list[Column] = []
    for line in file:
        if line.startswith(b"End of Data Dictionary"):
            return columns
        code, _, remainder = line[:_MAX_DICTIONARY_LINE_LENGTH].partition(b",")
        match = _COLUMN.match(decode_text(remainder.partition(b",")[2])[0])
        if match and not match[4]:
            key, comma, name = match[1].rpartition(",")
            frequency = _FREQUENCIES.get(match[3].lower(), match[3].capitalize())
            if not comma and frequency == "Detailed":
                frequency = "Timestep"
            columns.append(Column(code, key.strip() if comma else None, name.strip(), match[2], frequency))
    raise create_corruption_failure("its dictionary has no end")


def read_environments(file: BinaryIO, columns: list[Column]) -> Iterator[Environment]:
    """Yield the environments that follow the dictionary in ``file``, storing only ``columns`` and the timestamps."""
    environment = None
    timestamps: dict[bytes, list[bytes]] = {}
    sinks_by_code: dict[bytes, tuple[Callable[[float], None], Callable[[int], None], list[bytes], bool]] = {}
    for line in file:
        code, _, remainder = line.partition(b",")
        if code in sinks_by_code:
            add_value, add_timestamp_index, seen_timestamps, with_extremes = sinks_by_code[code]
            try:
                add_value(float(remainder.partition(b",")[0] if with_extremes else remainder))
            except ValueError:
                raise create_corruption_failure(
                    f"it has the line {line[:80].decode(errors='replace').strip()!r}"
                ) from None
            add_timestamp_index(len(seen_timestamps))
        elif code in timestamps:
            timestamps[code].append(remainder)
        elif code == b"1" or code.startswith(b"End of Data"):
            if environment:
                yield environment
            if code != b"1":
                return
            environment = Environment(remainder, {column.code: ColumnData() for column in columns})
            timestamps = environment.timestamps
            for column in columns:
                rows, timestamp_code = environment.rows[column.code], TIMESTAMP_CODES[column.frequency]
                sinks_by_code[column.code] = (
                    rows.values.append,
                    rows.timestamp_indices.append,
                    timestamps[timestamp_code],
                    timestamp_code != b"2",
                )
    raise create_corruption_failure('it does not reach "End of Data"')
