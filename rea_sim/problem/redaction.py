"""Redaction of absolute paths, with the same replacements in a study's report and in its exports."""

from pathlib import Path

from rea_sim.io.redaction import redact_paths
from rea_sim.problem.definition import CompiledStudy


def redact_study_paths[T](definition: CompiledStudy, study_directory: Path | None, content: T) -> T:
    """Return ``content`` with no absolute path. Choices and scenario values stay distinguishable."""
    distinct = [choice for variable in definition.formulas.variables for choice in variable.choices]
    distinct += [value for scenario in definition.scenarios.members for value in scenario.values.values()]
    return redact_paths(content, study_directory, distinct)
