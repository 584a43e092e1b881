"""The sun's position, the radiation on a tilted plane, and the temperature of mains water.

Angles are in degrees. An azimuth is 0 toward the equator and positive toward the west, as in TRNSYS.
"""

from dataclasses import dataclass

import numpy as np

from rea_sim.mock.epw import Weather
from rea_sim.series import Floats, Timeline

_SOLAR_CONSTANT = 1366.1  # W/m2
_MIN_COS_ZENITH = 0.01745  # the cosine of 89 degrees


@dataclass(frozen=True)
class PlaneIrradiance:
    """The radiation on a tilted plane, in W/m2, for each record of the weather."""

    beam: Floats
    sky: Floats
    ground: Floats
    incidence: Floats  # degrees


def _compute_year_angle(weather: Weather) -> tuple[Floats, Floats]:
    """Return each record's midpoint in hours, and as Spencer's angle, which is 0 at noon UTC on 1 January."""
    hours = (np.arange(len(weather.dry_bulb)) + 0.5) * weather.hours
    return hours, 2 * np.pi * (hours - weather.time_zone - 12) / (24 * weather.days)


def _evaluate_fourier_series(angle: Floats, mean: float, *terms: tuple[float, float]) -> Floats:
    return np.asarray(mean + sum(a * np.cos(n * angle) + b * np.sin(n * angle) for n, (a, b) in enumerate(terms, 1)))


def compute_sun_direction(weather: Weather) -> tuple[Floats, Floats, Floats]:
    """Return the sun vector's equator, west and zenith components, by Spencer's (1971) series."""
    hours, angle = _compute_year_angle(weather)
    declination = _evaluate_fourier_series(
        angle, 0.006918, (-0.399912, 0.070257), (-0.006758, 0.000907), (-0.002697, 0.00148)
    )
    equation_of_time = _evaluate_fourier_series(
        angle, 0.0000075, (0.001868, -0.032077), (-0.014615, -0.040849)
    )  # radians
    hour_angle = np.radians(15 * (hours - weather.time_zone - 12) + weather.longitude) + equation_of_time
    latitude = np.radians(weather.latitude)
    polar, meridian = np.sin(declination), np.cos(declination) * np.cos(hour_angle)
    south = meridian * np.sin(latitude) - polar * np.cos(latitude)
    cos_zenith = meridian * np.cos(latitude) + polar * np.sin(latitude)
    return south if latitude >= 0 else -south, np.cos(declination) * np.sin(hour_angle), cos_zenith


def compute_reindl_irradiance(weather: Weather, tilt: float, azimuth: float, albedo: float) -> PlaneIrradiance:
    """Apply Reindl, Beckman and Duffie (1990): an isotropic sky with circumsolar and horizon brightening."""
    equator, west, cos_zenith = compute_sun_direction(weather)
    slope, azimuth_radians = np.radians(tilt), np.radians(azimuth)
    cosine = cos_zenith * np.cos(slope) + (equator * np.cos(azimuth_radians) + west * np.sin(azimuth_radians)) * np.sin(
        slope
    )
    cos_incidence = np.maximum(cosine, 0)
    total, direct = weather.global_horizontal, weather.direct_normal
    orbit = _evaluate_fourier_series(
        _compute_year_angle(weather)[1], 1.00011, (0.034221, 0.00128), (0.000719, 0.000077)
    )
    anisotropy = direct / (_SOLAR_CONSTANT * orbit)
    beam_share = np.divide(direct * np.maximum(cos_zenith, 0), total, out=np.zeros_like(total), where=total > 0)
    isotropic_factor = (1 + np.cos(slope)) / 2 * (1 + np.sqrt(beam_share) * np.sin(slope / 2) ** 3)
    sky = (1 - anisotropy) * isotropic_factor + anisotropy * cos_incidence / np.maximum(cos_zenith, _MIN_COS_ZENITH)
    return PlaneIrradiance(
        direct * cos_incidence,
        weather.diffuse_horizontal * np.maximum(sky, 0),
        total * albedo * (1 - np.cos(slope)) / 2,
        np.degrees(np.arccos(np.clip(cosine, -1, 1))),
    )


def compute_mains_temperature(weather: Weather) -> Floats:
    """Return the temperature in C per record, by Burch and Christensen's (2007) correlation in Fahrenheit."""
    air = weather.dry_bulb * 1.8 + 32
    month = Timeline.build_regular(len(air), weather.hours).month
    monthly = np.bincount(month, air)[1:] / np.bincount(month)[1:]
    day = np.floor(_compute_year_angle(weather)[0] / 24) + 1
    ratio, lag = 0.4 + 0.01 * (air.mean() - 44), 35 - (air.mean() - 44)
    season = np.sin(np.radians(0.986 * (day - 15 - lag) - (90 if weather.latitude >= 0 else -90)))
    return np.asarray(np.maximum(air.mean() + 6 + ratio * np.ptp(monthly) / 2 * season - 32, 0) / 1.8)
