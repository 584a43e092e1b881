"""Parsing of numbers with a decimal point or comma and optional thousands separators."""

import math
import re
from typing import Literal

DecimalSeparator = Literal[".", ","]
DECIMAL_SEPARATORS: tuple[DecimalSeparator, DecimalSeparator] = (".", ",")

# The minus sign, and the full-width forms of Chinese and Japanese keyboards.
_ASCII = {0x2212: "-"} | {ord(character) + 0xFEE0: character for character in "0123456789+-.,"}
_SPACES = " '\u2019\u00a0\u202f"


def _compile_number_pattern(decimal_separator: str, group: str) -> re.Pattern[str]:
    """Match a number with ``decimal_separator``, whose thousands may be separated by ``group`` or a space."""
    integer_part = rf"(?:[0-9]+|[1-9][0-9]{{0,2}}(?:[{group}{_SPACES}][0-9]{{3}})+)"
    return re.compile(
        rf"[-+]?(?:{integer_part}(?:[{decimal_separator}][0-9]*)?|[{decimal_separator}][0-9]+)(?:[eEdD][-+]?[0-9]+)?"
    )


_PATTERNS = {".": _compile_number_pattern(".", ","), ",": _compile_number_pattern(",", ".")}
# Translation to the syntax of `float`. Fortran writes D before an exponent.
_FLOAT_TRANSLATIONS = {
    ".": str.maketrans("dD", "ee", "," + _SPACES),
    ",": str.maketrans("dD,", "ee.", "." + _SPACES),
}


def parse_number(text: str, decimal_separator: DecimalSeparator) -> float | None:
    """Return the finite number that ``text`` denotes with ``decimal_separator``, or None."""
    text = text.strip() if text.isascii() else text.strip().translate(_ASCII)
    if not _PATTERNS[decimal_separator].fullmatch(text):
        return None
    value = float(text.translate(_FLOAT_TRANSLATIONS[decimal_separator]))
    return value if math.isfinite(value) else None


def infer_decimal_separator(text: str) -> DecimalSeparator | None:
    """Return the decimal separator that ``text`` implies: "," for "0,5", and None for "1,500"."""
    if "." not in text and "," not in text:
        return None
    candidates = [separator for separator in DECIMAL_SEPARATORS if parse_number(text, separator) is not None]
    return candidates[0] if len(candidates) == 1 else None
