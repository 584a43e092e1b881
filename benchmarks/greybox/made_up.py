"""Synthetic buildings, on which the search's defaults were tuned. Simulating a year takes a millisecond.

Each is a heat balance with lagged weather and gains, a thermostat, and a fixed seed for its proportions.
"""

from functools import cache

import numpy as np
from scipy.signal import lfilter

HOURS = np.arange(8760)
OCCUPANCY = (HOURS % 24 >= 8) & (HOURS % 24 < 18) & (HOURS // 24 % 7 < 5)
DEFAULTS = {
    "wall": 0.08,
    "roof": 0.1,
    "floor": 0.05,
    "u": 3.0,
    "shgc": 0.6,
    "window": 0.3,
    "shade": 0.3,
    "north": 0.0,
    "leaks": 0.6,
    "recovery": 0.0,
    "lights": 10.0,
    "plugs": 10.0,
    "warmer": 0.0,
    "cooler": 0.0,
    "mass": 8.0,
    "opens": 8.0,
}


def apply_lag(series, hours):
    decay = np.exp(-1 / hours)
    return lfilter([1 - decay], [1, -decay], series, zi=[decay * series[0]])[0]


@cache
def generate_site(number):
    """Return the outdoor temperature, the solar irradiance, altitude and azimuth, and the envelope areas."""
    rng = np.random.default_rng(number)
    season, day = -np.cos(2 * np.pi * (HOURS - 400) / 8760), -np.cos(2 * np.pi * (HOURS % 24 - 2) / 24)
    outside = rng.uniform(6, 16) + rng.uniform(9, 14) * season + 4 * day
    outside += 30 * apply_lag(np.append(0, rng.standard_normal(8759)), 40)
    height = np.maximum(0.25 * season - 0.7 * np.cos(2 * np.pi * (HOURS % 24 + 0.5) / 24), 0)
    sun = 900 * height**0.5 * np.repeat(rng.uniform(0.2, 1, 365), 24)
    return (
        outside,
        sun,
        height,
        2 * np.pi * (HOURS % 24 - 11.5) / 24,
        rng.uniform(0.6, 1.4, 3) * [160, 90, 40],
    )


def simulate(design):
    """Return hourly kWh of heating, cooling and electricity, and the room temperature, for 100 m2."""
    overrides = {name.removeprefix("glass."): value for name, value in design.items()}  # "glass.u", "glass.shgc"
    v = DEFAULTS | overrides
    outside, sun, height, sun_azimuth, (walls, roof, floor) = generate_site(int(v["site"]))
    glass = v["window"] * walls / 2
    conductance = (walls - glass) / (0.5 + v["wall"] / 0.035) + roof / (0.7 + v["roof"] / 0.04)
    conductance += floor / (1 + v["floor"] / 0.035) + glass * v["u"] + 100 * v["leaks"]
    hour = HOURS % 24 + 0.5
    busy = (HOURS // 24 % 7 < 5) / (1 + np.exp(4 * (np.abs(hour - v["opens"] - 5) - 5)))
    conductance = conductance + 90 * busy * (1 - v["recovery"])
    facing = np.maximum(np.cos(sun_azimuth - np.radians(v["north"])), 0) * np.exp(-1.5 * v["shade"] * height)
    solar = 0.5 * glass * v["shgc"] * sun * (0.2 + facing)
    power = 100 * (v["lights"] * busy * (0.3 + 0.7 * np.exp(-solar / 1500)) + v["plugs"] * (0.15 + 0.85 * busy))
    gains = 0.4 * (power + solar) + 0.6 * apply_lag(power + solar, v["mass"]) + 700 * busy
    floating = apply_lag(outside, v["mass"] / 3) + gains / conductance
    heat = conductance * np.maximum(16 + 5 * busy + v["warmer"] - floating, 0)
    cool = np.minimum(conductance * np.maximum(floating - 29 + 4 * busy - v["cooler"], 0), 6500)
    room = floating + (heat - cool) / conductance
    return {
        "heat": heat / 1000,
        "cool": cool / 1000,
        "power": (power + 150 * v["recovery"] * busy) / 1000,
        "t": room,
    }
