"""The objective of [calibrate]: each series' errors are normalised, so that fuels and sensors can be summed.

The scale is set by ASHRAE Guideline 14, whose limits are here too. See equation 1 of
docs/developers/calibration.md.
"""

import math
from dataclasses import dataclass

import numpy as np

from rea_sim.formulas.parser import FormulaError
from rea_sim.formulas.reductions import RowGroups
from rea_sim.io.formatting import format_count
from rea_sim.series import Floats

MISFIT = "the misfit"  # a function name that is not a valid identifier, so users cannot call it


@dataclass(frozen=True)
class GuidelineLimits:
    """The maximum errors that the guideline allows a calibrated simulation, in per cent."""

    cvrmse: float
    nmbe: float

    def is_satisfied_by(self, cvrmse: float, nmbe: float) -> bool:
        return cvrmse <= self.cvrmse and abs(nmbe) <= self.nmbe


MONTHLY, HOURLY = GuidelineLimits(15, 5), GuidelineLimits(30, 10)


def get_guideline_limits(hours: Floats) -> GuidelineLimits | None:
    """Return the limits for rows of ``hours``, or None for days or weeks, which the guideline does not cover."""
    median_hours = float(np.median(hours))
    return MONTHLY if median_hours >= 25 * 24 else HOURLY if median_hours <= 1.001 else None


def count_fitted_rows(row_count: int, hold_out: float) -> int:
    """Return the number of leading rows that are fitted. The others are held out."""
    fitted = row_count - math.ceil(row_count * hold_out - 1e-9)
    if fitted < 2:
        hold_out_note = f", and hold_out leaves {fitted}" if fitted < row_count else ""
        raise FormulaError(
            f"the data overlap the run in {format_count(row_count, 'row')}{hold_out_note}. A fit needs at least 2."
        )
    return fitted


def compute_error_scale(hours: Floats, measured: Floats, by_spread: bool) -> float:
    """Return the root mean square error that is scaled to 1: the error at the guideline's limit.

    A temperature's zero is arbitrary, so ``by_spread`` uses half its standard deviation instead. A room at constant
    temperature would then outweigh every bill, so the minimum is 1 degree, or 5 % of a small value.
    """
    if not measured.any():
        raise FormulaError("every reading that is fitted is 0, so a percentage error is undefined.")
    mean_magnitude = float(np.mean(np.abs(measured)))
    if by_spread:
        return max(float(np.std(measured)) / 2, min(1, 0.05 * mean_magnitude))
    return mean_magnitude * (get_guideline_limits(hours) or HOURLY).cvrmse / 100


def compute_scaled_errors(
    hours: Floats, simulated: Floats, measured: Floats, hold_out: float, by_spread: float
) -> Floats:
    """Return ``measured - simulated`` for each fitted row, divided by the error scale."""
    rows = slice(count_fitted_rows(len(measured), hold_out))
    return (measured - simulated)[rows] / compute_error_scale(hours[rows], measured[rows], bool(by_spread))


def compute_misfit(groups: RowGroups, simulated: Floats, measured: Floats, hold_out: float, by_spread: float) -> Floats:
    """Return the root mean square of the scaled errors."""
    errors = compute_scaled_errors(groups.hours, simulated, measured, hold_out, by_spread)
    return np.asarray(np.sqrt(np.mean(errors**2, axis=0, keepdims=True)))
