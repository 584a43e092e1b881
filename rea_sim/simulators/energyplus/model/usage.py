"""Reachability of model objects. A material, for example, has no effect unless a surface uses it."""

import re

from rea_sim.simulators.energyplus.model.document import ModelEditor, ModelObject

_PASSIVE = re.compile(
    r"(window)?material(:.*)?|materialproperty:glazingspectraldata|construction(:.*)?|.*:definition"
    r"|windowproperty:frameanddivider|schedule:(?!file:shading|week:rule).*|curve:.*|table:.*"
    r"|designspecification:(outdoorair|zone).*|thermostatsetpoint:.*|hvactemplate:thermostat"
)


def is_passive(entry: ModelObject) -> bool:
    """Return whether the object acts only through others that refer to it."""
    return bool(_PASSIVE.fullmatch(entry.kind.lower()))


def is_used(editor: ModelEditor, entry: ModelObject, chosen_classes: frozenset[str] = frozenset()) -> bool:
    """Return False only if ``entry`` is certainly unreachable from every non-passive object.

    Objects of the lower-case ``chosen_classes`` count as used, since another design may reference them.
    """
    seen, pending = {entry}, [entry]
    while pending:
        current = pending.pop()
        if current.kind.lower() in chosen_classes or not is_passive(current):
            return True
        referrers = {referrer for referrer, _ in editor.find_references(editor.get_name(current))} - seen
        seen |= referrers
        pending += referrers
    return False
