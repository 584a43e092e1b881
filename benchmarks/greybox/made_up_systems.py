"""Synthetic energy systems, on which the search's defaults were also tuned.

Unlike a building's measures, their components limit one another: more panels gain little without more storage.
"""

import numpy as np

from benchmarks.greybox.made_up import HOURS, OCCUPANCY, generate_site

OUTSIDE, SUN, HEIGHT, BEARING, _ = generate_site(7)


def sum_by_day(series):
    return series.reshape(365, 24).sum(1)


def solar_power(design):
    """Return the kWh imported and exported with a PV array, an inverter and a battery."""
    tilt, azimuth = np.radians([design["tilt"], design["azimuth"]])
    facing = np.cos(tilt) * HEIGHT + np.sin(tilt) * np.sqrt(1 - HEIGHT**2) * np.cos(BEARING - azimuth)
    generated = np.minimum(design["array"] * SUN / 1000 * (0.15 + np.maximum(facing, 0)), design["inverter"])
    demand = 8 + 14 * OCCUPANCY + 12 * (HOURS % 24 >= 18)
    surplus, deficit = sum_by_day(np.maximum(generated - demand, 0)), sum_by_day(np.maximum(demand - generated, 0))
    efficiency = design["cells.efficiency"]
    shifted = np.minimum(np.minimum(surplus * efficiency, deficit), design["battery"] * design["cells.depth"])
    return {"bought": (deficit - shifted).sum(), "sold": (surplus - shifted / efficiency).sum()}


def heat_pump(design):
    """Return the kWh of a ground-source heat pump with its circulation pump, and of the backup boiler."""
    demand = 3 * np.maximum(17 - OUTSIDE, 0) * (0.6 + 0.8 * OCCUPANCY)
    capacity = design["capacity"] * (1 - np.exp(-design["flow"] * 25 / design["capacity"]))
    direct = sum_by_day(np.minimum(demand, capacity))
    stored = np.minimum(np.minimum(24 * capacity, sum_by_day(demand)) - direct, 12 * design["tank"])
    heat = direct + stored
    ground = 11 - 16 * heat / design["bore"] - 0.02 * heat.sum() / design["bore"]
    supply = 30 + sum_by_day(demand) / design["emitters"] / 24 + 0.05 * heat / design["flow"] / 4
    cop = np.maximum(design["unit.quality"] * (273 + supply) / (supply - ground + 8), 1)
    pumping = 0.012 * design["flow"] ** 3 * (heat / capacity).sum()
    return {"power": (heat / cop).sum() + pumping + 150 * design["tank"], "boiler": demand.sum() - heat.sum()}
