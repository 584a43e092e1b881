"""Detection of a table's header row among titles and notes."""

import re
from collections.abc import Collection, Sequence
from typing import NamedTuple

from rea_sim.io.tables.dates import is_time
from rea_sim.io.tables.table import UNIT, Row, is_number, match_labels, normalize_label, strip_unit

HEADER_SEARCH_LINES = 200  # the number of rows searched for the header
_UNIT_SYMBOL = r"(?:[kMG]?(?:Wh?|J|Pa|Btu)|kg|[ck]?m|ft|h|hr|s|min|K|\u00b0[CF]|deg ?[CF]|%|[$\u20ac\u00a3]|EUR|USD)"
_BARE_UNIT = re.compile(rf"(?:{_UNIT_SYMBOL}[23\u00b2\u00b3]?[/.]?){{1,4}}")  # such as "W/m2K"


class HeaderCandidate(NamedTuple):
    """A candidate header row. The greater of two candidates is the more likely."""

    label_count: int = 0  # the number of expected labels that it contains
    width: int = 0
    preference: int = 0
    row_index: int = 0  # its index among the rows


def get_row_width(cells: Sequence[str]) -> int:
    """Return the number of ``cells`` up to the last non-empty one."""
    return max((i + 1 for i, cell in enumerate(cells) if cell), default=0)


def find_header(rows: Sequence[Row], labels: Collection[str]) -> HeaderCandidate:
    """Return the row with the most ``labels``, or the widest in a tie."""
    rows = rows[:HEADER_SEARCH_LINES]
    first_numeric_row = _find_first_numeric_row(rows)
    normalized_labels = {normalize_label(name) for name in labels}
    candidates = []
    for i, (_, cells) in enumerate(rows):
        count = len(normalized_labels & {normalize_label(form) for cell in cells for form in (cell, strip_unit(cell))})
        if count and i < first_numeric_row:
            # A title may hold a label too, so the one nearest to the numbers is preferred.
            candidates.append(HeaderCandidate(count, get_row_width(cells), i, i))
        elif count or i < max(first_numeric_row, 1):
            candidates.append(HeaderCandidate(count, get_row_width(cells), -i, i))
    return max(candidates, default=HeaderCandidate())


def _find_first_numeric_row(rows: Sequence[Row]) -> int:
    """Return the index of the first numeric row. A title such as "Year, 2025" above a wider label row is skipped."""
    has_numbers = [any(map(is_number, cells)) for _, cells in rows]
    widest = max(range(len(rows)), key=lambda i: get_row_width(rows[i][1]), default=0)
    is_header = not any(has_numbers[widest : widest + 1]) and any(has_numbers[widest + 1 : widest + 3])
    return next((i for i in range(widest if is_header else 0, len(rows)) if has_numbers[i]), len(rows))


def is_data_row(cells: Sequence[str], below: Sequence[str], labels: Collection[str]) -> bool:
    """Return whether the first row, ``cells``, is data like the row ``below`` rather than a header."""
    if any(match_labels(cells, label) for label in labels) or not any(map(is_number, cells)):
        return False
    for i, cell in enumerate(cells):
        cell_below = below[i] if i < len(below) else ""
        has_same_pattern = re.sub(r"\d+", "0", cell) == re.sub(r"\d+", "0", cell_below)  # "Bill 1", "Bill 2"
        if cell and not (is_number(cell) or is_time(cell) or has_same_pattern):
            return False
    return True


def is_unit_row(cells: Sequence[str]) -> bool:
    """Return whether ``cells`` contain only units. "(120)" is not a unit: it is accounting notation for -120."""
    if len(cells) > 1 and list(cells) == [f"({i + 1})" for i in range(len(cells))]:
        return True
    units = [cell for cell in cells if cell not in ("", "-")]
    if not units:
        return len(cells) > 1
    if len(cells) > 1 and all(map(_BARE_UNIT.fullmatch, units)):
        return True
    return all(UNIT.fullmatch(cell) and (cell == "[1]" or not is_number(cell[1:-1])) for cell in units)
