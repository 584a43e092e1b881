"""The inputs of a study's surrogate: the values that a design writes into the model.

A glazing choice is encoded as its U-factor and solar gain, so that a run with one choice informs the predictions for
all.
"""

from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from rea_sim.formulas.graph import MetricGraph
from rea_sim.formulas.terms import Term
from rea_sim.formulas.variables import Variable
from rea_sim.scheduling.split.known_terms import KnownTerms, sample_coordinates
from rea_sim.search.base import Floats
from rea_sim.surrogates.base import InputKinds

_SAMPLE_SIZE = 2000  # number of designs used to estimate the range of each input
_REDUNDANT_LABEL_RELEVANCE = 0.15  # prior relevance of a choice's label if its attributes are inputs too


@dataclass(frozen=True)
class _NumericInput:
    """A term scaled to the range 0 to 1. A missing value is encoded as 0.5."""

    name: str
    low: float
    span: float

    def encode_column(self, terms: Mapping[str, Any]) -> Floats:
        values = (terms[self.name] - self.low) / self.span
        return np.asarray(np.where(np.isnan(values), 0.5, values.clip(0, 1)))


@dataclass(frozen=True)
class _MissingIndicator:
    """A categorical input: whether a term has no value, such as the U-factor of unchanged glazing."""

    name: str

    def encode_column(self, terms: Mapping[str, Any]) -> Floats:
        return np.asarray(np.isnan(terms[self.name]), float)


@dataclass(frozen=True)
class _CategoricalInput:
    """A categorical input: the index of a term's string value."""

    name: str
    labels: Mapping[object, int]

    def encode_column(self, terms: Mapping[str, Any]) -> Floats:
        return np.array([self.labels.get(text, 0) for text in terms[self.name].tolist()], float)


_Input = _NumericInput | _MissingIndicator | _CategoricalInput


class ModelInputs:
    """Converts search coordinates to surrogate inputs.

    Args:
        variables: The variable of each coordinate column.
        names: The variables, attributes and parameters that the features depend on directly.
        fixed: As for ``KnownTerms``.

    Attributes:
        has_numeric_choices: Whether any named choice is encoded by its numeric attributes.
    """

    def __init__(
        self,
        formulas: MetricGraph,
        variables: Sequence[Variable],
        names: Collection[str],
        fixed: dict[str, Term],
    ) -> None:
        variable_names = {variable.name for variable in variables}
        categorical_names = {v.name for v in variables if v.choices and isinstance(v.choices[0], str)}
        sources = {name: formulas.collect_dependencies([name]) & variable_names for name in sorted(names)}
        if len(sources) > 3 * len(variable_names) + 4:  # as with geometry vertices: the variables are more compact
            ranges = set().union(*sources.values()) - categorical_names
            sources = {name: used for name, used in sources.items() if used & categorical_names}
            sources |= {name: {name} for name in sorted(ranges)}
        self._terms = KnownTerms(formulas, variables, sources, fixed)
        terms = self._terms.evaluate_terms(sample_coordinates(variables, _SAMPLE_SIZE))
        # A sample may miss some entries of a long catalogue.
        samples = terms | {v.name: np.array(v.choices, object) for v in variables if v.name in categorical_names}
        candidates = [
            model_input for name in sources if sources[name] for model_input in _create_inputs(name, samples[name])
        ]
        self._inputs = _deduplicate_inputs(candidates, terms)
        numerically_encoded = {
            v
            for model_input in self._inputs
            if isinstance(model_input, _NumericInput)
            for v in sources[model_input.name]
        }
        self.has_numeric_choices = bool(numerically_encoded & categorical_names)
        labels = [
            len(e.labels) if isinstance(e, _CategoricalInput) else 2 * isinstance(e, _MissingIndicator)
            for e in self._inputs
        ]
        is_redundant = [
            isinstance(model_input, _CategoricalInput) and model_input.name in numerically_encoded
            for model_input in self._inputs
        ]
        self.kinds = InputKinds(np.array(labels, np.intp), np.where(is_redundant, _REDUNDANT_LABEL_RELEVANCE, 1.0))

    def encode_inputs(self, x: Floats) -> Floats:
        terms = self._terms.evaluate_terms(x)
        return np.column_stack(
            [np.empty((len(x), 0)), *(model_input.encode_column(terms) for model_input in self._inputs)]
        )


def _create_inputs(name: str, sample: Term) -> list[_Input]:
    if not isinstance(sample, np.ndarray):
        return []
    if sample.dtype.kind != "f":
        texts = sorted({text for text in sample.tolist() if isinstance(text, str)})
        return [_CategoricalInput(name, {text: i for i, text in enumerate(texts)})]
    values = sample[~np.isnan(sample)]
    span = np.ptp(values) if len(values) else 0
    return [_MissingIndicator(name), *([_NumericInput(name, values.min(), span)] if span else [])]


def _deduplicate_inputs(inputs: Sequence[_Input], terms: Mapping[str, Term]) -> list[_Input]:
    """Return ``inputs`` without constant ones, and without duplicates or complements of an earlier one."""
    unique_inputs: list[_Input] = []
    columns: list[Floats] = []
    for model_input in inputs:
        column = model_input.encode_column(terms)
        is_duplicate = any(np.allclose(column, other) or np.allclose(column, 1 - other) for other in columns)
        if np.ptp(column) and not is_duplicate:
            unique_inputs.append(model_input)
            columns.append(column)
    return unique_inputs
