"""Zone multipliers in variables that EnergyPlus reports for one copy of each zone.

A sum over zones is the building's total, so each key is multiplied by its zone's multiplier. Keys that are
kept apart, or named one by one and of equal multiplier, stay as the engine reports them. The `multipliers`
key of an output overrides both.
"""

from rea_sim.formulas.uses import FormulaUses
from rea_sim.simulators.energyplus.model.patterns import filter_by_name
from rea_sim.simulators.energyplus.outputs import quantities
from rea_sim.simulators.energyplus.outputs.columns import create_output_failure
from rea_sim.simulators.energyplus.outputs.output import OCCUPIED, Output, is_selector
from rea_sim.simulators.energyplus.outputs.zones import Zones


def is_multiplied(output: Output, zones: Zones) -> bool:
    """Return whether the reader multiplies any key of ``output``."""
    is_sum = output.combine == "sum" or (output.combine is None and bool(output.keys))
    if output.multipliers is False or not (is_sum or output.multipliers):
        return False
    factors = _list_factors(output, zones)
    is_named = bool(output.keys) and not any(map(is_selector, output.keys))
    return bool(factors - {1.0}) and bool(output.multipliers or not is_named or len(factors) > 1)


def get_factor(name: str, variable: str, key: str, zones: Zones) -> float:
    """Return the multiplier of the zone of ``key``. ``name`` is the output's name, for the error message."""
    key = key.casefold().removesuffix("-remainder")  # a space that the engine adds to a zone
    is_zone = key in zones.names and variable.casefold().startswith("zone ")
    containing = {key} if is_zone else zones.zones_by_key.get(key)
    factors = {zones.multipliers.get(zone, 1.0) for zone in containing or ()}
    if containing is None or len(factors) > 1:
        raise create_output_failure(
            name,
            f'the zone multiplier for key "{key.upper()}" of "{variable}" is unknown, as the key does not '
            "identify one zone. Name the other keys, or add multipliers = false to count each key once.",
        )
    return max(factors, default=1.0)


def find_ambiguous_sum(name: str, output: Output, zones: Zones, uses: FormulaUses) -> str | None:
    """Return an error if a formula sums the keys of ``output``, and some of their zones have a multiplier."""
    is_summed = output.has_keys and "sum over keys" in uses.functions.get(name, ())
    factor = max(_list_factors(output, zones), default=1) if is_summed and output.multipliers is None else 1
    if factor == 1:
        return None
    return (
        f'outputs.{name}: a formula sums the keys of "{output.name}", which EnergyPlus reports for one '
        f"copy of each zone, and the model has a multiplier of {factor:g}. Add multipliers = true to the "
        "output for the building's total, or multipliers = false to count each zone once."
    )


def _list_factors(output: Output, zones: Zones) -> set[float]:
    """Return the multipliers that the engine omits from the keys that ``output`` may select."""
    if not (quantities.is_unmultiplied(output.name) and zones.multipliers):
        return set()
    keys: set[str] = set()
    for pattern in output.keys or ["*"]:
        is_occupied = pattern.casefold() == OCCUPIED and OCCUPIED not in zones.zones_by_key
        keys.update(zones.occupied if is_occupied else filter_by_name(pattern, zones.zones_by_key, str))
    return {zones.multipliers.get(zone, 1.0) for key in keys for zone in zones.zones_by_key.get(key, ())}
