"""Display formatting of a quantity: its label, its unit, and one number format for all its values."""

import math
import re
import statistics
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field, replace
from typing import Self

from rea_sim.io.formatting import format_value

_DIGITS = 4  # significant digits of the largest headline value
_MAX_DECIMALS = 7  # values that need more, or that reach _MAX_FIXED_POINT, use scientific notation
_MAX_FIXED_POINT = 1e13
_SPACE = "\N{NO-BREAK SPACE}"
# Scales with an arbitrary zero, on which a percentage change is undefined.
_TEMPERATURE = re.compile(
    r"\[?(?:deg(?:rees?)?[ ._]*|[°º˚o] ?)?(?:(?P<celsius>c|celsius|℃)|f|fahrenheit|℉)\]?", re.IGNORECASE
)
_POWER = re.compile(r"(?<![A-Za-z])([ckm]?m|ft)\^?([23])(?![\d.])")
_CURRENCY_SIGN = re.compile(r"((?:US|HK|NZ|[ACS])?\$|[€£¥₹])(/.*| .*)?")
_CURRENCY_CODE = re.compile(r"[kM]?(USD|EUR|GBP|HKD|CHF|CAD|AUD|NZD|SGD|CNY|RMB|JPY|INR|[SND][EOK]K|[$€£])(/.*)?")


def is_currency(unit: str) -> bool:
    """Return whether ``unit`` is a currency, optionally per year or per square metre."""
    return bool(_CURRENCY_SIGN.fullmatch(unit) or _CURRENCY_CODE.fullmatch(unit))


def is_temperature(unit: str) -> bool:
    """Return whether ``unit`` is any spelling of degrees Celsius or Fahrenheit."""
    return _TEMPERATURE.fullmatch(unit.strip()) is not None


def format_unit(unit: str) -> str:
    """Return the display form of ``unit``: "kWh/m²" for "kWh/m2", and "°C" for "C"."""
    if match := _TEMPERATURE.fullmatch(unit.strip()):
        return "°C" if match["celsius"] else "°F"
    return _POWER.sub(lambda match: match[1] + {"2": "²", "3": "³"}[match[2]], unit).replace("CO2", "CO₂")


@dataclass(frozen=True)
class NumberFormat:
    """A fixed number of decimals, which apply to the mantissa if ``exponent`` is set."""

    decimals: int = 2
    exponent: bool = False
    grouped: bool = True  # with commas between the thousands

    @classmethod
    def from_values(cls, values: Iterable[float], headline_values: Sequence[float] = (), digits: int = _DIGITS) -> Self:
        """Choose one format for all ``values``.

        Of the ``headline_values``, such as the baseline's and the best, the largest gets ``digits`` significant digits
        and the smallest gets two, and the first stays distinguishable from the others. Decimals that no value needs are
        omitted.
        """
        finite_values = [value for value in (*values, *headline_values) if math.isfinite(value)]
        magnitudes = [abs(value) for value in finite_values if value]
        if not magnitudes:
            return cls(0)
        leading = [abs(value) for value in headline_values if value and math.isfinite(value)]
        leading = leading or [statistics.median_high(magnitudes)]
        default_decimals = _compute_decimals(max(leading), digits)
        # Values below this relative threshold are rounding noise.
        min_decimals = [_compute_decimals(size, 2) for size in leading if size > 1e-9 * max(leading)]
        differences = [
            abs(value - headline_values[0])
            for value in headline_values
            if abs(value - headline_values[0]) > 1e-7 * max(leading)
        ]
        decimals = max(
            0,
            default_decimals,
            *min_decimals,
            *(min(_compute_decimals(difference, 1), _MAX_DECIMALS) for difference in differences),
        )
        if decimals > _MAX_DECIMALS or max(leading) >= _MAX_FIXED_POINT:
            return cls(_DIGITS - 1, exponent=True)
        return cls(count_required_decimals(finite_values, decimals))

    def __call__(self, value: float) -> str:
        if self.exponent or abs(value) >= 1000 * _MAX_FIXED_POINT:
            return f"{value:z.{_DIGITS - 1}e}" if value else "0"
        return f"{value:z{',' if self.grouped else ''}.{self.decimals}f}"

    def extend_precision(self, values: Sequence[float], digits: int) -> Self:
        """Return a copy with the decimals that ``values`` need, up to ``digits`` significant digits."""
        required = [
            count_required_decimals([value], _compute_decimals(abs(value), digits)) for value in values if value
        ]
        if max(required, default=0) > _MAX_DECIMALS:
            return replace(self, exponent=True)
        return replace(self, decimals=max([self.decimals, *required]))

    def rounds_to_zero(self, value: float) -> bool:
        """Return whether a non-zero ``value`` would be formatted as 0."""
        return value != 0 and self(abs(value)) == self(0)


def count_required_decimals(values: Iterable[float], max_decimals: int) -> int:
    """Return the fewest decimals that represent all ``values`` exactly, up to ``max_decimals``."""
    required = 0
    for value in values:
        while required < max_decimals and not math.isclose(round(value, required), value, rel_tol=1e-10):
            required += 1
    return required


def _compute_decimals(size: float, digits: int) -> int:
    return digits - 1 - math.floor(math.log10(size))


@dataclass(frozen=True)
class Quantity:
    """The display format of a variable, metric or other named value in a report.

    Example:
        >>> energy = Quantity("Site energy", "kWh", NumberFormat.from_values([12345.6, 9876.5]))
        >>> energy.heading, energy.format_number(9876.5), energy.format_change(12345.6, 9876.5)
        ('Site energy (kWh)', '9,876', '-20.0\xa0%')
    """

    label: str
    unit: str = ""
    format: NumberFormat = field(default_factory=NumberFormat)

    @property
    def heading(self) -> str:
        """The label and unit, for a column or an axis."""
        return f"{self.label} ({self.unit})" if self.unit else self.label

    @property
    def inline_label(self) -> str:
        """The label for use inside a sentence: "Site energy" loses its capital, and "HVAC energy" does not."""
        words = self.label.split()
        is_sentence_case = re.match(r"[^\W\d_]{2}", self.label) and not any(word.istitle() for word in words[1:])
        return self.label[0].lower() + self.label[1:] if is_sentence_case and words[0][1:].islower() else self.label

    @property
    def difference_unit(self) -> str:
        return {"°C": "K", "%": "points"}.get(format_unit(self.unit), self.unit)

    def format_number(self, value: object) -> str:
        """Format ``value`` without the unit. A string is returned unchanged."""
        if isinstance(value, int | float) and not isinstance(value, bool):
            return self.format(value)
        return format_value(value)

    def format_with_unit(self, value: object) -> str:
        """Format ``value`` with the unit, joined by a no-break space."""
        return value if isinstance(value, str) else _attach_unit(self.format_number(value), self.unit)

    def format_signed(self, difference: float) -> str:
        """Format ``difference`` with its sign and without the unit."""
        is_positive = difference > 0 and not self.format.rounds_to_zero(difference)
        return f"{'+' if is_positive else ''}{self.format(difference)}"

    def format_difference(self, difference: float) -> str:
        """Format the magnitude of ``difference`` with the unit of differences: K for °C."""
        if self.format.rounds_to_zero(difference):
            return "less than " + _attach_unit(self.format(10.0**-self.format.decimals), self.difference_unit)
        return _attach_unit(self.format(abs(difference)), self.difference_unit)

    def compute_percent_change(self, before: float, after: float) -> float | None:
        """Return the percentage change, or None for temperatures, percentages, and changes from or across 0."""
        if before == 0 or before * after < 0 or is_temperature(self.unit) or self.unit == "%":
            return None
        return 100 * (after - before) / abs(before)

    def format_change(self, before: float, after: float) -> str:
        """Format the change as a percentage where that is defined, else as a difference. Return "" for no change."""
        if before == after:
            return ""
        percent = self.compute_percent_change(before, after)
        if percent is None:
            return _attach_unit(self.format_signed(after - before), self.difference_unit)
        return f"{percent:+z,.1f}{_SPACE}%" if abs(percent) >= 0.05 else f"0.0{_SPACE}%"

    def format_full_change(self, before: float, after: float) -> str:
        """Format the difference, followed by the percentage where that is defined: "-1,200 kWh (-4.5 %)"."""
        if before == after:
            return ""
        difference = _attach_unit(self.format_signed(after - before), self.difference_unit)
        percent = self.compute_percent_change(before, after)
        return (
            difference if percent is None or percent >= 1000 else f"{difference} ({self.format_change(before, after)})"
        )


def _attach_unit(number: str, unit: str) -> str:
    """Join ``number`` and ``unit``. A currency symbol precedes the digits, as in -$1,200/yr."""
    if currency := _CURRENCY_SIGN.fullmatch(unit):
        digits = number.lstrip("+-")
        return f"{number.removesuffix(digits)}{currency[1]}{digits}{currency[2] or ''}"
    return f"{number}{_SPACE}{unit}" if unit else number
