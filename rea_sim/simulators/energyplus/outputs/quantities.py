"""Classifying a variable's quantity kind from its name and unit."""

import re
from typing import Literal

from rea_sim.units import is_extensive

# Of the variables that have no unit.
_COUNT_NAMES = re.compile(r"\b(count|status|cycles|calls|schedule value)\b", re.IGNORECASE)
_STATE_NAMES = re.compile(
    r"\b(pmv|ppd|vote|sensation|discomfort|cop|efficiency|effectiveness|index|factor|coefficient|quality"
    r"|humidity|transmittance|reflectance|absorptance|cosine|sensible heat ratio)\b",
    re.IGNORECASE,
)

# Found by raising the multipliers of the reference buildings: these variables stay as they are, and those
# of HVAC equipment, ideal loads, mechanical ventilation and water use grow. A window's own multiplier is
# included in what the window reports.
_UNMULTIPLIED_NAMES = re.compile(
    r"((zone|space) )?(people|lights|(electric|gas|hot water|steam|other) equipment|ite|infiltration) "
    r"|(zone|space) (total internal|windows|exterior windows|interior windows|opaque surface"
    r"|baseboard (electricity|radiant|convective|total)"
    r"|air heat balance (?!system air)|air system|predicted|mixing|combined outdoor air|exfiltration"
    r"|exhaust air|ventilation (?!.*voz))"
    r"|(enclosure|surface|afn zone|ventilation|mixing) ",
    re.IGNORECASE,
)
# Words in the names of intensive quantities, to which no multiplier applies.
_STATE_WORDS = re.compile(r"\b(temperature|fraction|ratio|coefficient|per area|air change rate)\b", re.I)
_METERED = re.compile(
    r"(lights|(electric|gas|hot water|steam|other) equipment|ite \w+|ventilation fan) "
    r"(electricity|naturalgas|gas|district heating|fuel) energy",
    re.IGNORECASE,
)


def classify_quantity(name: str, unit: str) -> Literal["amount", "state", "unknown"]:
    """Return "amount" for a quantity that is additive over keys, such as energy; "state" for an intensive one."""
    if (extensive := is_extensive(unit)) is not None:
        return "amount" if extensive else "state"
    if "adaptive model" in name.lower():
        return "unknown"  # its status is -1 where the model does not apply, so a sum is no count
    if not unit and _COUNT_NAMES.search(name):
        return "amount"
    return "state" if not unit and _STATE_NAMES.search(name) else "unknown"


def is_unmultiplied(name: str) -> bool:
    """Return whether ``name`` is an extensive variable that the engine reports without its zone multiplier."""
    return bool(_UNMULTIPLIED_NAMES.match(name)) and not _STATE_WORDS.search(name)


def is_metered(name: str) -> bool:
    """Return whether the load variable ``name`` is on the built-in meters. A custom meter then multiplies it too."""
    return bool(_METERED.fullmatch(name))


def is_running_total(name: str) -> bool:
    return bool(re.search(r"\b(cumulative|accumulated|accumulation)\b", name, re.IGNORECASE))
