import numpy as np
import pytest
from scipy.integrate import solve_ivp

from rea_sim.mock.collector import Collector
from rea_sim.mock.loop import BoundaryConditions, SolarLoop, Tank, simulate_loop

CP = 4.19
PANEL = Collector(area=5, test_capacity=40 * CP, a0=0.8, a1=13, a2=0, b0=0.2, b1=0)


def run_loop(initial, steps, flow=200, panel=PANEL, limit=98, **given):
    tank = Tank(0.3, 1000, CP, 3, np.full(len(initial), 1.2 / len(initial)), np.array(initial, dtype=float))
    defaults = {"absorbed": 0, "air": 10, "surroundings": 10, "cold": 15, "draw": 0}
    given = defaults | {"on_difference": 5, "off_difference": 1} | given
    conditions = BoundaryConditions(**{name: np.broadcast_to(value, steps) * 1.0 for name, value in given.items()})
    return tank, simulate_loop(SolarLoop(panel, tank, flow, 100, limit), conditions, 0.5)


def test_heat_removal_is_that_of_the_test_at_its_flow_and_rises_with_flow():
    low, tested, high = (PANEL.compute_flow_factor(flow * 5 * CP) for flow in (10, 40, 400))
    assert (low, tested, high) == pytest.approx((0.8896, 1, 1.0368), abs=1e-4)


def test_an_idle_tank_cools_exponentially():
    tank, history = run_loop([60], 48)
    area = 2 * 0.25 + 2 * np.sqrt(np.pi * 0.25) * 1.2
    assert history.ends[-1, 0] == pytest.approx(10 + 50 * np.exp(-3 * area * 24 / tank.capacities[0]))


def test_a_running_loop_follows_its_differential_equations():
    tank, history = run_loop([40, 30, 20], 2, absorbed=2400, draw=50)

    def compute_derivatives(_, t):
        pumped = t[2] + 100 / (200 * CP)
        heated = pumped + 5 * PANEL.compute_flow_factor(200 * CP) * (2400 - 13 * (pumped - 10)) / (200 * CP)
        carried = [200 * (heated - t[0]), 150 * (t[0] - t[1]), 150 * (t[1] - t[2]) + 50 * (15 - t[2])]
        return (CP * np.array(carried) - tank.conductances * (t - 10)) / tank.capacities

    np.testing.assert_allclose(
        history.ends[-1], solve_ivp(compute_derivatives, (0, 1), [40, 30, 20], rtol=1e-9).y[:, -1]
    )


def test_warm_water_below_cold_rises():
    tank, history = run_loop([20, 20, 50], 1, surroundings=30)
    assert history.ends[0] == pytest.approx([30] * len(tank.heights), abs=0.01)


def test_the_controller_has_a_dead_band_and_a_high_limit():
    # Absorbing 13 x dT, the collector stagnates dT above the air.
    absorbed = 13 * np.array([14, 16, 100, 100, 16, 100])
    assert run_loop([20], 6, absorbed=absorbed)[1].running.tolist() == [0, 1, 1, 1, 0, 1]
    assert run_loop([20], 6, absorbed=absorbed, limit=21)[1].running.tolist() == [0, 1, 1, 0, 0, 0]


@pytest.mark.parametrize("flow", [5, 200, 1e6])
def test_energy_is_conserved_at_any_flow_and_with_a_curved_efficiency(flow):
    sun, draw = np.random.default_rng(1).random((2, 200)) * [[3000], [80]]
    panel = Collector(5, 40 * CP, 0.8, 13, 0.05, 0.2, 0)
    tank, history = run_loop([20] * 5, 200, flow, panel, absorbed=sun, draw=draw.round(-1))
    heat_gain = history.gain + 100 * history.running
    given = draw.round(-1) * CP * (history.means[:, 0] - 15) + (history.means - 10) @ tank.conductances
    assert 0.5 * (heat_gain - given).sum() == pytest.approx((history.ends[-1] - 20) @ tank.capacities, rel=1e-6)
    assert history.running.any()
