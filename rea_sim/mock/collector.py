"""A flat-plate collector, after Duffie and Beckman, Solar Engineering of Thermal Processes, chapter 6.

Units are TRNSYS's: kJ, kg, h, m2, C and degrees.
"""

import math
from dataclasses import dataclass

import numpy as np

from rea_sim.series import Floats


@dataclass(frozen=True)
class Collector:
    """A collector array, defined by the coefficients of its efficiency test."""

    area: float
    test_capacity: float  # flow times specific heat in the test, kJ/(h m2 K)
    a0: float  # the efficiency is a0 - a1 dT / G - a2 dT^2 / G, with dT from the inlet to the air
    a1: float
    a2: float
    b0: float  # of the incidence angle modifier
    b1: float

    def compute_flow_factor(self, capacity: float) -> float:
        """Return the heat removal factor at ``capacity`` (flow times specific heat), relative to the test's."""
        loss = -self.test_capacity * math.log1p(-self.a1 / self.test_capacity)  # F'UL
        per_area = capacity / self.area
        return -per_area * math.expm1(-loss / per_area) / self.a1

    def compute_incidence_modifier(self, incidence: Floats | float) -> Floats:
        """Return the gain at the angle ``incidence``, as a fraction of the gain at normal incidence."""
        secant = 1 / np.maximum(np.cos(np.radians(incidence)), 1e-6) - 1
        return np.where(secant < 1e5, np.clip(1 - self.b0 * secant - self.b1 * secant**2, 0, None), 0.0)

    def compute_absorbed_gain(
        self,
        total: Floats,
        horizontal: Floats,
        diffuse: Floats,
        albedo: Floats,
        incidence: Floats,
        tilt: Floats,
    ) -> Floats:
        """Return the lossless gain per m2 at the test flow. Diffuse angles by Brandemuehl and Beckman (1980)."""
        sky_view = (1 + np.cos(np.radians(tilt))) / 2
        sky = np.minimum(diffuse * sky_view, total)
        ground = np.minimum(horizontal * albedo * (1 - sky_view), total - sky)
        weighted = (
            (total - sky - ground) * self.compute_incidence_modifier(incidence)
            + sky * self.compute_incidence_modifier(59.68 - 0.1388 * tilt + 0.001497 * tilt**2)
            + ground * self.compute_incidence_modifier(90 - 0.5788 * tilt + 0.002693 * tilt**2)
        )
        return np.asarray(self.a0 * weighted)

    def compute_excess_temperature(self, loss: Floats) -> Floats:
        """Return the inlet temperature above ambient at which the collector loses ``loss`` per m2."""
        return np.asarray(2 * loss / (self.a1 + np.sqrt(np.maximum(self.a1**2 + 4 * self.a2 * loss, 0))))
