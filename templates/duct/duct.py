"""Pressures, velocities and fan duty of the duct network in sections.csv, in each mode of modes.csv.

Prices and limits are the study's business, so changing one needs no new run.
"""

import numpy as np
from duct_network import SIDES, read_network

AIR = ("air_density", "air_viscosity", "roughness")  # kg/m3, m2/s and m


def simulate(design):
    return solve(read_network("sections.csv", "modes.csv"), design)


def solve(network, design):
    """Sizes are in centimetres. Each may be an array, to solve many designs at once."""
    density, viscosity, roughness = (design[name] for name in AIR)
    width_cm, height_cm = network.sizes({name: size for name, size in design.items() if name not in AIR})
    width, height = width_cm / 100, height_cm / 100
    fill = np.where(network.is_round, np.pi / 4, 1.0)  # a circle has this share of its square's area and rim
    area, perimeter = fill * width * height, fill * 2 * (width + height)

    # From here on the last two axes are mode and section.
    hydraulic_diameter = (4 * area / perimeter)[..., None, :]
    flow = network.flow_share[:, None] * network.flow
    velocity = flow / area[..., None, :]
    reynolds = velocity * hydraulic_diameter / viscosity
    friction = 0.11 * (roughness / hydraulic_diameter + 68 / reynolds) ** 0.25  # Altshul
    coefficient = friction * network.length / hydraulic_diameter + network.sum_of_c
    loss = coefficient * density * velocity**2 / 2 + network.fixed_loss * network.flow_share[:, None] ** 2

    supply_pressure, supply_worst, supply_all = _balance(loss, network.paths["supply"], network.time_share)
    return_pressure, return_worst, return_all = _balance(loss, network.paths["return"], network.time_share)
    supply_flow, return_flow = (flow @ (network.at_fan & network.paths[side].any(axis=0)) for side in SIDES)
    branch, main = network.width_pairs
    return {
        "supply_worst_path": supply_worst,  # Pa; eq. 13
        "return_worst_path": return_worst,  # eq. 14
        "supply_all_paths": supply_all,  # eq. 15
        "return_all_paths": return_all,  # eq. 16
        "sheet_area": perimeter @ network.length,  # m2; eqs. 11 and 12 without their price
        # One for each mode
        "fan_pressure": supply_pressure + return_pressure,  # Pa
        "air_power": (supply_flow * supply_pressure + return_flow * return_pressure) / 1000,  # kW
        "time_share": network.time_share,
        "energy_price": network.energy_price,
        # One for each section
        "section_loss": loss.max(axis=-2),  # Pa
        "lowest_velocity": velocity.min(axis=-2),  # m/s
        "highest_velocity": velocity.max(axis=-2),
        # One for each pair of a section and another between it and the fan, in cm
        "widening": width_cm[..., branch] - width_cm[..., main],
    }


def _balance(loss, paths, time_share):
    """The largest path loss in each mode; the largest and the summed shortfall from it, over time."""
    path_loss = loss @ paths.T
    pressure = path_loss.max(axis=-1, initial=0)
    shortfall = pressure[..., None] - path_loss  # what a damper would have to take up
    return pressure, shortfall.max(axis=-1, initial=0) @ time_share, shortfall.sum(axis=-1) @ time_share
