"""Classification of units: how a quantity aggregates over time and over keys. No value is converted here."""

import re
from typing import Literal

# The content of a row: the amount in its interval, the mean of a rate or of a state over its interval, or
# the amount since the start. No unit identifies a running total; only the simulator can declare one.
QuantityKind = Literal["amount", "rate", "state", "running total"]

_CARRIER = r"( ?_?\(?(e|el|th)\)?)?"
_ENERGY = rf"([kmgt]?(j|wh)|(k|m|mm)?btu|(deka)?therms?|dth|[kmg]cal|ton-?h(rs?)?){_CARRIER}"
_POWER = rf"([kmg]?w|k?va|(k|m|mm)?btuh|mbh){_CARRIER}"
_MONEY_OR_EMISSIONS = r"[$€£¥]|usd|eur|gbp|hkd|(g|kg|t) ?co2(e|-?eq)?"
_MATTER = r"kg\w*|g|t|lbs?|m3|ft3|l|gal|kmol"
_RATE = rf"{_POWER}|({_ENERGY}|{_MATTER})/(s|min|h|hr|day)|cfm|gpm"
_PER_AREA = r"(/(m2|ft2))?"
_STATE = r"(deg(rees?)?|°|delta)? ?[cfk]|celsius|fahrenheit|%|k?pa|ppm|lux|kgwater/kgdryair|m/s|clo|met"
_YEAR = r"(a|y|yrs?|years?|annum|an|jahr|año|anno)"
_PATTERNS: dict[QuantityKind, str] = {
    "amount": rf"({_ENERGY}|{_MONEY_OR_EMISSIONS}){_PER_AREA}",
    "rate": rf"({_RATE}){_PER_AREA}|(kj|k?btu)/\(?(hr?[-. ]?(m2|ft2)|(m2|ft2)[-. ]?hr?)\)?|ach",
    "state": _STATE,
}


def _matches_unit(pattern: str, unit: str) -> bool:
    normalized = unit.strip().lower().replace("^", "").replace("²", "2").replace("³", "3")
    return bool(re.fullmatch(pattern, re.sub(r"\s*/\s*", "/", normalized)))


def classify_unit(unit: str) -> QuantityKind | None:
    """Return the kind of quantity that has ``unit``, or None if the unit does not determine it.

    >>> [classify_unit(unit) for unit in ("MMBtu", "kJ/hr", "C", "m3")]
    ['amount', 'rate', 'state', None]
    """
    return next((kind for kind, pattern in _PATTERNS.items() if _matches_unit(pattern, unit)), None)


def get_time_base_hours(unit: str) -> float:
    """Return the hours in the denominator of a rate's ``unit``; 1 for a power.

    >>> [get_time_base_hours(unit) for unit in ("kWh/day", "kW")]
    [24, 1]
    """
    bases = {"s": 1 / 3600, "min": 1 / 60, "day": 24}
    return next((hours for base, hours in bases.items() if _matches_unit(rf".*/{base}{_PER_AREA}", unit)), 1)


def may_be_amount(unit: str) -> bool:
    """Return whether ``unit`` fits both an amount and a state, as m3 fits a draw and a tank's content."""
    return _matches_unit(rf"-?|{_MATTER}|m2|h|hr|mm", unit)


def is_extensive(unit: str) -> bool | None:
    """Return whether values in ``unit`` can be summed over keys, such as zones; None if it is unknown."""
    if _matches_unit(r".*/(kg|m2|ft2|m3|m-|w).*", unit) or _matches_unit(rf"{_STATE}|deg|rad|ach|rev/min|k/m", unit):
        return False
    return _matches_unit(rf"{_ENERGY}|{_RATE}|{_MATTER}|m2|hr|min|s|a|ah|w/k", unit) or None


def is_per_year(unit: str) -> bool:
    """Return whether ``unit`` has a year in its denominator, as "$/yr" and "kWh/(m2 a)" have."""
    return _matches_unit(rf".*(/|\bper )(.*[^a-z])?{_YEAR}\b.*|.*\bp\.? ?a\.|.*\b{_YEAR}-1", unit) and not (
        unit.rstrip().endswith("/A")  # per ampere
    )


def is_years(unit: str) -> bool:
    """Return whether ``unit`` is a duration in years, as that of a payback period is."""
    return unit != "A" and _matches_unit(_YEAR, unit)
