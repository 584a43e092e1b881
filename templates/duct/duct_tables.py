"""Small tables, as spreadsheets save them."""

import codecs
import csv
import io
import math
import re
from pathlib import Path


class Row(dict):
    """The cells of one line, by column."""

    def __init__(self, cells, place, delimiter):
        super().__init__(cells)
        self.place = place
        self._thousands = "." if delimiter == ";" else ","

    def error(self, column, complaint):
        return ValueError(f'{self.place}: {column} "{self[column]}" {complaint}.')

    def number(self, column, *, above=-math.inf, least=-math.inf, most=math.inf):
        text = self[column].replace("\N{MINUS SIGN}", "-")
        if re.fullmatch(rf"[+-]?[1-9]\d{{0,2}}[{self._thousands}]\d{{3}}", text):
            raise self.error(column, "can be read in two ways; save it with no thousands separator")
        if not re.fullmatch(r"[+-]?(\d+[.,]?\d*|[.,]\d+)([eE][+-]?\d{1,2})?", text):
            raise self.error(column, "is not a number")
        value = float(text.replace(",", "."))
        if value <= above:
            raise self.error(column, f"must be above {above:g}")
        if not least <= value <= most:
            raise self.error(column, f"must be at least {least:g}" if value < least else f"is above {most:g}")
        return value


def read_rows(file, columns):
    """The rows below the first line that names all the columns. Other columns are ignored."""
    data = Path(file).read_bytes()
    wide = data.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE))
    text = data.decode("utf-16" if wide else "utf-8-sig", errors="backslashreplace")
    missing = columns
    for delimiter in ",;\t|":
        reader = csv.reader(io.StringIO(text, newline=""), delimiter=delimiter, skipinitialspace=True)
        for line in reader:
            header = [re.sub(r"[\s-]+", "_", cell.strip().lower()) for cell in line]
            missing = min(missing, [column for column in columns if column not in header], key=len)
            if not missing:
                return _body(file, reader, header, columns, delimiter)
    raise ValueError(f"{file}: the header lacks {', '.join(missing)}.")


def _body(file, reader, header, columns, delimiter):
    if twice := [column for column in columns if header.count(column) > 1]:
        raise ValueError(f"{file}: the header has {twice[0]} twice.")
    rows = []
    for line in reader:
        cells, place = [cell.strip() for cell in line], f"{file}, line {reader.line_num}"
        if any(cells[len(header) :]):
            raise ValueError(f"{place}: there are more cells than the header has.")
        if any(cells):
            rows.append(Row(zip(header, cells + [""] * len(header), strict=False), place, delimiter))
    if not rows:
        raise ValueError(f"{file}: there is no row below the header.")
    return rows
