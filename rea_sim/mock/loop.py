"""The solar loop through time: a pump, a collector, a differential controller and a stratified tank.

Within a step the flows are constant and the nodes' heat balances are linear, so each step is solved
exactly, by a matrix exponential. That is stable at any flow, and conserves energy. Units are kJ, kg, h and C.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from rea_sim.mock.collector import Collector
from rea_sim.series import Floats

# The inputs follow the node temperatures in the state vector; these indexes count from its end.
_ABSORBED, _AIR, _SURROUNDINGS, _COLD, _ONE = range(-5, 0)


@dataclass(frozen=True)
class Tank:
    """An upright cylinder. The loop enters at the top and leaves at the bottom; the draw does the reverse."""

    volume: float
    density: float
    specific_heat: float
    loss: float  # kJ/(h m2 K)
    heights: Floats  # of the nodes, from the top
    initial: Floats

    @property
    def capacities(self) -> Floats:
        return np.asarray(self.volume * self.density * self.specific_heat * self.heights / self.heights.sum())

    @property
    def conductances(self) -> Floats:
        cross_section = self.volume / self.heights.sum()
        areas = 2 * math.sqrt(math.pi * cross_section) * self.heights
        areas[0] += cross_section
        areas[-1] += cross_section
        return self.loss * areas


@dataclass(frozen=True)
class SolarLoop:
    """The constant parameters of the system."""

    collector: Collector
    tank: Tank
    flow: float  # while the pump runs, kg/h
    pump_heat: float  # into the water, kJ/h
    max_temperature: float  # the pump stops while the top of the tank is hotter


@dataclass(frozen=True)
class BoundaryConditions:
    """The external inputs of the loop, with one value per time step."""

    absorbed: Floats  # see Collector.compute_absorbed_gain
    air: Floats
    surroundings: Floats
    cold: Floats  # the temperature of the water that replaces the draw
    draw: Floats
    on_difference: Floats  # between the collector and the tank's bottom, at which the pump starts
    off_difference: Floats  # and at which it stops


@dataclass(frozen=True)
class LoopHistory:
    """The result of a simulation, with a value or a row for each step."""

    running: Floats  # 0 or 1
    means: Floats  # of each node's temperature
    ends: Floats  # each node's temperature at the step's end
    gain: Floats  # of the collector, kJ/h


def simulate_loop(loop: SolarLoop, conditions: BoundaryConditions, step: float) -> LoopHistory:
    """Simulate ``loop`` in steps of ``step`` hours. The state is the node temperatures, then the inputs."""
    collector, nodes, count = loop.collector, len(loop.tank.heights), len(conditions.draw)
    capacity = loop.flow * loop.tank.specific_heat
    removal, pump_temperature_rise = collector.area * collector.compute_flow_factor(capacity), loop.pump_heat / capacity
    # The controller compares the collector's outlet, which stagnates while the pump is off, with the bottom
    # of the tank. Each of its two differences is thus a bottom temperature below which the pump runs.
    start_thresholds = (
        conditions.air + collector.compute_excess_temperature(conditions.absorbed) - conditions.on_difference
    )
    stop_thresholds = (
        conditions.air
        - pump_temperature_rise
        + collector.compute_excess_temperature(
            conditions.absorbed - (conditions.off_difference - pump_temperature_rise) * capacity / removal
        )
    )

    # One solution for each draw that occurs, with the pump off and then with it on.
    draws, draw_index = np.unique(conditions.draw.round(6), return_inverse=True)
    solved = [
        _compute_transition_matrices(_build_rate_matrix(loop, is_pump_on, draw, removal) * step)
        for draw in draws
        for is_pump_on in (False, True)
    ]
    advance: list[Callable[..., object]] = [np.ascontiguousarray(end[:nodes]).dot for end, _ in solved]
    states = np.zeros((count + 1, nodes + 5))
    states[0, :nodes] = loop.tank.initial
    states[:-1, nodes:] = np.column_stack(
        [conditions.absorbed, conditions.air, conditions.surroundings, conditions.cold, np.ones(count)]
    )

    layers, capacities = loop.tank.initial.tolist(), loop.tank.capacities.tolist()
    is_pump_on, running, limit, curvature = False, [], loop.max_temperature, collector.a2
    steps = zip(
        states,
        states[1:, :nodes],
        (2 * draw_index).tolist(),
        start_thresholds.tolist(),
        stop_thresholds.tolist(),
        strict=False,
    )
    for state, after, case, start_threshold, stop_threshold in steps:
        is_pump_on = layers[-1] <= (stop_threshold if is_pump_on else start_threshold) and layers[0] <= limit
        if is_pump_on and curvature:  # the one loss that is not linear is held at its value at the step's start
            excess = layers[-1] + pump_temperature_rise - state[_AIR]
            state[_ABSORBED] -= curvature * excess * abs(excess)
        layers = advance[case + is_pump_on](state).tolist()
        if layers != sorted(layers, reverse=True):
            layers = _mix_inverted_layers(layers, capacities)
        after[:] = layers
        running.append(is_pump_on)

    before, pumping = states[:-1], np.array(running, dtype=np.int64)
    means, cases = np.empty((count, nodes)), 2 * draw_index + pumping
    for case, (_, mean) in enumerate(solved):
        means[cases == case] = before[cases == case] @ mean[:nodes].T
    gain = (
        pumping
        * removal
        * (before[:, _ABSORBED] - collector.a1 * (means[:, -1] + pump_temperature_rise - conditions.air))
    )
    return LoopHistory(pumping.astype(np.float64), means, states[1:, :nodes], gain)


def _build_rate_matrix(loop: SolarLoop, is_pump_on: bool, draw: float, removal: float) -> Floats:
    """Return the matrix that maps the state to its rate of change."""
    tank, bottom = loop.tank, len(loop.tank.heights) - 1
    heat = np.zeros((bottom + 6, bottom + 6))

    def add_heat_exchange(node: int, source: int, conductance: float) -> None:
        heat[node, source] += conductance
        heat[node, node] -= conductance

    down = loop.flow * tank.specific_heat if is_pump_on else 0.0
    up = draw * tank.specific_heat
    for node, conductance in enumerate(tank.conductances):
        add_heat_exchange(node, _SURROUNDINGS, conductance)
    for upper in range(bottom):  # only the net flow passes between nodes
        add_heat_exchange(*((upper + 1, upper) if down > up else (upper, upper + 1)), abs(down - up))
    add_heat_exchange(bottom, _COLD, up)
    if is_pump_on:
        loss_conductance = removal * loop.collector.a1
        add_heat_exchange(0, bottom, down)
        heat[0, [_ABSORBED, _AIR, _ONE]] += removal, loss_conductance, loop.pump_heat * (1 - loss_conductance / down)
        heat[0, bottom] -= loss_conductance
    heat[: bottom + 1] /= tank.capacities[:, None]
    return heat


def _compute_transition_matrices(rates: Floats) -> tuple[Floats, Floats]:
    """Return the matrices that map the state at a step's start to its final and its mean value."""
    # SciPy's expm would take longer to import than the year takes to simulate.
    halvings = max(0, math.frexp(float(np.abs(rates).sum(axis=1).max()))[1] + 2)
    scaled_rates, identity = rates / 2.0**halvings, np.eye(len(rates))
    mean = identity
    for order in range(12, 1, -1):
        mean = identity + scaled_rates @ mean / order
    end = identity + scaled_rates @ mean
    for _ in range(halvings):
        end, mean = end @ end, (mean + end @ mean) / 2
    return end, mean


def _mix_inverted_layers(layers: list[float], capacities: list[float]) -> list[float]:
    """Return the node temperatures after mixing each layer that is warmer than the one above it."""
    blocks: list[tuple[float, float, int]] = []
    for temperature, capacity in zip(layers, capacities, strict=True):
        count = 1
        while blocks and blocks[-1][0] < temperature:
            upper_temperature, upper_capacity, nodes = blocks.pop()
            temperature = (upper_temperature * upper_capacity + temperature * capacity) / (upper_capacity + capacity)
            capacity, count = capacity + upper_capacity, count + nodes
        blocks.append((temperature, capacity, count))
    return [temperature for temperature, _, count in blocks for _ in range(count)]
