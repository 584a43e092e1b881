"""Synthetic models with uncertain inputs. One run takes microseconds."""

import numpy as np


def house(design):
    """Return annual kWh from degree days, and the overheating hours, for 100 m2."""
    glass = 60 * design["window"]
    conductance = (130 - glass) / (0.6 + design["wall"] / 0.035) + 90 / (0.8 + design["roof"] / 0.04)
    conductance += glass * design["u"] + 90 * design["leaks"] * design["airing"]
    outside = 8 + design["warming"] + 11 * np.cos(np.linspace(0, np.pi, 24))
    sun = glass * (45 + 3 * (outside - design["warming"])) * (0.35 + 0.12 * design["u"])
    floating = outside + (sun * np.exp(-0.8 * design["shade"]) + 450 * design["people"]) / (conductance + 40)
    heat = (conductance + 40) * np.logaddexp(0, 20.5 - floating).mean() * 8.76
    cool = (conductance + 40) * np.logaddexp(0, floating - 26).mean() * 8.76
    return {"heat": heat, "cool": cool, "warm": 8760 * (1 / (1 + np.exp(0.5 * (33 - floating)))).mean()}


def valley(design):
    """Return a loss in five variables, whose minimum and steepness depend on the scenario."""
    x = np.array([design["x1"], design["x2"], design["x3"], design["x4"], design["x5"]])
    a, b, c = design["a"], design["b"], design["c"]
    floor = np.array([0.3 + 0.2 * a, 0.6 - 0.15 * b, 0.5 + 0.2 * a * b, 0.7 - 0.1 * c, 0.25 + 0.1 * b])
    turned = np.linalg.qr(np.random.default_rng(5).normal(size=(5, 5)))[0] @ (x - floor)
    return {"loss": (1 + 0.3 * c) * np.sum([1, 2, 3, 5, 8] * np.log1p(3 * turned**2)) + 2 * a + b**2}


def plant(design):
    """Simulate a heat pump and thermal storage against a daily load, with a backup boiler."""
    hours = np.arange(24)
    outside = design["winter"] - 4 * np.cos(2 * np.pi * (hours - 3) / 24)
    load = design["demand"] * (17 - outside) * (2 + np.exp(-((hours - 7) ** 2) / 6))
    load = load.mean() + (load - load.mean()) * np.exp(-design["store"] / 4)
    lift = design["supply"] - outside + 900 / design["coil"] * design["fouling"]
    capacity = design["pump"] * (1.5 - lift / 90) / (1 + np.exp((40 - design["supply"]) / 4))
    by_pump = (load**-6 + capacity**-6) ** (-1 / 6)
    losses = 0.01 * design["store"] * (design["supply"] - 15)
    return {"power": 150 * np.sum((by_pump + losses) * lift / 170), "gas": 150 * np.sum(load - by_pump) / 0.9}


def ripples(design):
    """Return a loss in three variables with a sinusoidal term, whose phase depends on the scenario."""
    x, y, z, shift, gain = design["x1"], design["x2"], design["x3"], design["a"], design["b"]
    bowl = (x - 0.65 - 0.1 * shift) ** 2 + 2 * (y - 0.35 + 0.3 * (z - 0.5)) ** 2 + (z - 0.4 + 0.15 * gain) ** 2
    return {"loss": np.exp(0.3 * gain) * (bowl + 0.03 * np.sin(9 * x + shift) * np.cos(5 * y)) + 0.2 * shift}


def panels(design):
    """Return a shop's annual kWh imported and exported, with PV and a battery, from one day of each season."""
    hours, season = np.arange(24) + 0.5, np.array([[-1], [0], [1]])
    height = np.maximum(0.25 * season - 0.75 * np.cos(2 * np.pi * hours / 24), 0)
    facing = np.cos(np.radians(design["tilt"] - 40 + 20 * season))
    facing = facing * (1 + 0.3 * np.sin(np.radians(design["turn"])) * np.sin(2 * np.pi * (hours - 12) / 24))
    generated = design["kw"] * design["sun"] * height * facing * np.cos(np.radians(0.6 * design["turn"]))
    load = design["trade"] * (6 + 22 * np.exp(-(((hours - design["busiest"]) / 4) ** 2)))
    surplus, deficit = np.maximum(generated - load, 0).sum(1), np.maximum(load - generated, 0).sum(1)
    stored = np.minimum(np.minimum(surplus, deficit), design["battery"] * design["health"])
    days = np.array([91, 183, 91])
    return {"bought": days @ (deficit - 0.9 * stored), "sold": days @ (surplus - stored)}
