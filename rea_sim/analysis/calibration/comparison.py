"""Compares one run with the measured data: the aligned rows, and the guideline's error metrics."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace

import numpy as np

from rea_sim.formulas import reductions
from rea_sim.formulas.evaluate import align_series_arguments
from rea_sim.formulas.formula import annotate_errors
from rea_sim.formulas.functions import bind_call
from rea_sim.formulas.graph import MetricGraph
from rea_sim.formulas.misfit import compute_error_scale, count_fitted_rows, get_guideline_limits
from rea_sim.formulas.quantities import QuantityInference
from rea_sim.formulas.terms import RunContext, Term
from rea_sim.problem.calibration.result import Fit
from rea_sim.problem.calibration.targets import CalibrationTarget
from rea_sim.problem.scoring import MetricEvaluator
from rea_sim.problem.uncertainty.scoring import ScenarioOutcome
from rea_sim.series import Floats, Series, Timeline

_SEGMENT_COUNT = 12  # the segments of a series in the drift test
_MIN_DRIFT_RMS, _MIN_DRIFT_AUTOCORRELATION = 0.15, 0.55  # of the means of those segments


@dataclass(frozen=True)
class MatchComparison:
    """The rows that a match's data and one run have in common, in time order."""

    match: CalibrationTarget
    times: Timeline
    simulated: Floats
    measured: Floats
    is_consumption: bool  # an amount or a rate, to which the guideline applies; not a temperature
    unit: str  # the data's, else that of the output, if it is matched as it is
    notes: tuple[str, ...]
    has_times: bool  # if not, the rows count as hours, though they may be twelve months

    @property
    def fitted(self) -> slice:
        return slice(count_fitted_rows(len(self.measured), self.match.hold_out))

    @property
    def scale(self) -> float:
        """The error that counts as 1 in the misfit."""
        return compute_error_scale(self.times.hours[self.fitted], self.measured[self.fitted], self.match.by_spread)

    @property
    def scaled_errors(self) -> Floats:
        return (self.measured - self.simulated)[self.fitted] / self.scale

    @property
    def fit(self) -> Fit:
        """The error metrics of the fitted rows, with p = 1 as the guideline specifies for a calibration."""
        return self._compute_fit(self.fitted, p=1)

    @property
    def held_out(self) -> Fit | None:
        """The error metrics of the held-out rows, with p = 0 because nothing was fitted to them."""
        rows = slice(self.fitted.stop, None)
        return self._compute_fit(rows, p=0) if len(self.measured[rows]) else None

    def _compute_fit(self, rows: slice, p: int) -> Fit:
        hours, simulated, measured = self.times.hours[rows], self.simulated[rows], self.measured[rows]
        errors = [reductions.rmse, reductions.mbe]
        if self.is_consumption and measured.mean() != 0:
            errors += [reductions.cvrmse, reductions.nmbe]
        all_rows = reductions.RowGroups(np.zeros(1, dtype=np.int64), hours)
        rmse, bias, *percentages = (error(all_rows, simulated, measured, p).item() for error in errors)
        cvrmse, nmbe = percentages or (None, None)
        return Fit(len(measured), rmse, bias, cvrmse, nmbe, get_guideline_limits(hours) if self.has_times else None)

    @property
    def has_drift(self) -> bool:
        """Whether the mean errors of consecutive segments are autocorrelated and not negligible."""
        errors = self.scaled_errors
        if len(errors) < _SEGMENT_COUNT // 2:
            return False
        means = np.array([part.mean() for part in np.array_split(errors, min(_SEGMENT_COUNT, len(errors)))])
        is_large = np.sqrt(np.mean(means**2)) > _MIN_DRIFT_RMS
        return bool(is_large and means[1:] @ means[:-1] > _MIN_DRIFT_AUTOCORRELATION * (means @ means))

    @property
    def is_short(self) -> bool:
        """Whether consumption is compared for less than a year. One lost bill does not count."""
        return self.is_consumption and self.has_times and float(self.times.hours.sum()) < 320 * 24


def compare_matches(
    scoring: MetricEvaluator, matches: Sequence[CalibrationTarget], outcome: ScenarioOutcome
) -> list[MatchComparison]:
    """Return a comparison for each of ``matches``, for an ``outcome`` that has a misfit."""
    terms, run = scoring.evaluate_all_terms(outcome.context, outcome.output_values, outcome.baseline)
    return [_compare_match(scoring.formulas, match, terms, run) for match in matches]


def _compare_match(
    formulas: MetricGraph, match: CalibrationTarget, terms: Mapping[str, Term], run: RunContext
) -> MatchComparison:
    notes: list[str] = []
    with annotate_errors(match.formula.key_path):
        given = terms[match.simulated_name], terms[match.name]
        simulated, measured = align_series_arguments(bind_call(match.call), given, replace(run, warn=notes.append))
    assert isinstance(simulated, Series) and isinstance(measured, Series)

    data, used = (
        formulas.data[match.name],
        formulas.collect_dependencies([match.simulated_name]) & formulas.outputs.keys(),
    )
    outputs = {name: term for name in used if isinstance(term := terms[name], Series)}
    # Where the data have no unit, those of the outputs tell a temperature from a mean power.
    aggregation = None if data.unit else QuantityInference(formulas, outputs).infer_quantity(match.formula.tree).kind
    is_consumption = not match.by_spread if aggregation is None else aggregation != "state"
    if match.by_spread and not data.unit and aggregation is None:
        notes.append(
            f"data.{match.name} holds means and has no unit, so it is treated as a temperature. "
            'To evaluate a power against the guideline, set a unit such as "kW".'
        )
    matched_output = outputs.get(match.formula.text.strip())
    unit = data.unit or (matched_output.unit if matched_output else "")
    has_times = any(item.timeline is not None or len(item.values) >= 8760 for item in (data, *outputs.values()))
    rows = measured.times, simulated.values, measured.values
    return MatchComparison(match, *rows, is_consumption, unit, tuple(notes), has_times)
