"""Resolving an output to its columns in the ESO file, or reporting why it has none."""

from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path

from rea_sim.errors import suggest_names
from rea_sim.io.text import decode_text
from rea_sim.simulators.base import RunFailure
from rea_sim.simulators.energyplus.model.document import ModelEditor
from rea_sim.simulators.energyplus.model.patterns import filter_by_name
from rea_sim.simulators.energyplus.outputs import meters
from rea_sim.simulators.energyplus.outputs.eso import Column
from rea_sim.simulators.energyplus.outputs.output import OCCUPIED, Output
from rea_sim.simulators.energyplus.outputs.zones import Zones

TIMELINE_VARIABLE = "Site Day Type Index"  # a variable that every model has
_MAX_LISTED_KEYS = 20


@dataclass(frozen=True)
class ColumnSelection:
    """The columns of an output, in the order of their keys. The engine may list a key more than once."""

    by_key: Sequence[Sequence[Column]]
    unit: str
    unused: bool = False  # a meter with no contributors; its single column then only supplies timestamps


class DataDictionary:
    """The columns that a run reported, and the variables and meters that were available."""

    def __init__(self, columns: Sequence[Column], directory: Path, model: ModelEditor) -> None:
        self._columns, self._directory, self._model = columns, directory, model
        self.zones = Zones(model)

    def select_columns(self, name: str, output: Output) -> ColumnSelection:
        """Return the columns of ``output``. ``name`` is its name in the study, for error messages."""
        matching_columns = [
            column
            for column in self._columns
            if column.name.casefold() == output.name.casefold() and (column.key is None) == bool(output.meter)
        ]
        if not matching_columns:
            return self._handle_missing_output(name, output)
        by_key: dict[str, list[Column]] = {}
        for column in matching_columns:
            if column.frequency == output.reporting_frequency:
                by_key.setdefault((column.key or "").casefold(), []).append(column)
        original_keys = {(column.key or "").casefold(): column.key or "" for column in matching_columns}
        keys = sorted(
            {key for pattern in output.keys or ["*"] for key in self._match_keys(name, output, pattern, original_keys)}
        )
        if not output.keys:
            keys = [key for key in keys if key in by_key]
        if not keys or not by_key.keys() >= set(keys):
            raise create_output_failure(
                name, f'EnergyPlus did not report "{output.name}" at the {output.frequency} frequency.'
            )
        if len(keys) > 1 and not (output.keys or output.combine):
            raise create_output_failure(
                name,
                f'{len(keys)} keys report "{output.name}": {_format_keys([original_keys[key] for key in keys])}. '
                'Choose with key = "...", sum them with key = "*", '
                'or keep them separate with combine = "each".',
            )
        return ColumnSelection([by_key[key] for key in keys], by_key[keys[0]][0].unit)

    def check_parts(self, name: str, meter: str, parts: Sequence[str]) -> None:
        """Raise a RunFailure if a custom meter lists an unknown name, which the engine only warns of."""
        meter_names = read_available_names(self._directory, "mdd")
        known_names = [*meter_names, *read_available_names(self._directory, "rdd")]
        for part in parts:
            if part not in map(str.casefold, known_names) and not meters.get_unused_meter_unit(
                part, self._model, meter_names
            ):
                raise create_output_failure(
                    name,
                    f'the custom meter "{meter}" lists "{part}", which the run does not produce. Correct the '
                    f"name in the model, or remove it.{suggest_names(part, known_names)}",
                )

    def _match_keys(self, name: str, output: Output, pattern: str, original_keys: dict[str, str]) -> list[str]:
        """Return the keys that ``pattern`` selects. An exact key takes precedence over a glob and over "occupied"."""
        if pattern.casefold() in original_keys:
            return [pattern.casefold()]
        # A shading surface has a mirrored copy, prefixed "Mir-", that faces the opposite way.
        keys = [key for key in original_keys if not (key.startswith("mir-") and key[4:] in original_keys)]
        if pattern.casefold() == OCCUPIED:
            selected_keys = [key for key in keys if key in self.zones.occupied]
            if not selected_keys:
                raise create_output_failure(
                    name,
                    f'no zone with people reports "{output.name}". Its keys are '
                    f"{_format_keys(list(original_keys.values()))}.",
                )
            return selected_keys
        selected_keys = filter_by_name(pattern, keys, str)
        if not selected_keys:
            hint = suggest_names(pattern.strip("*"), original_keys.values())
            raise create_output_failure(name, f'no key "{pattern}" reports "{output.name}".{hint}')
        return selected_keys

    def _handle_missing_output(self, name: str, output: Output) -> ColumnSelection:
        known_names = {
            "meter": read_available_names(self._directory, "mdd") + [c.name for c in self._columns if c.key is None],
            "variable": read_available_names(self._directory, "rdd")
            + [c.name for c in self._columns if c.key is not None],
        }
        kind, other = ("meter", "variable") if output.meter else ("variable", "meter")
        folded_name = output.name.casefold()
        if folded_name in map(str.casefold, known_names[other]):
            raise create_output_failure(name, f'"{output.name}" is a {other}. Write {other} = "{output.name}".')
        hint = ""
        if output.meter and folded_name not in map(str.casefold, known_names[kind]):
            unit = meters.get_unused_meter_unit(output.name, self._model, known_names[kind])
            timeline_columns = [
                c for c in self._columns if (c.name, c.frequency) == (TIMELINE_VARIABLE, output.reporting_frequency)
            ]
            if unit and timeline_columns:
                return ColumnSelection([timeline_columns[:1]], unit, unused=True)
            hint = meters.explain_missing_meter(output.name, self._model)
        hint = hint or suggest_names(output.name, known_names[kind])
        raise create_output_failure(name, f'the run produced no {kind} "{output.name}".{hint}')


def create_output_failure(name: str, message: str) -> RunFailure:
    return RunFailure("output", f"outputs.{name}: {message}")


def read_available_names(directory: Path, suffix: str) -> list[str]:
    """Return the names in the run's variable (``suffix`` "rdd") or meter ("mdd") dictionary, in either format."""
    path = directory / f"eplusout.{suffix}"
    names = []
    for line in path.read_bytes().splitlines() if path.is_file() else []:
        cells = decode_text(line)[0].split(",")
        if len(cells) > 2 and not cells[0].startswith(("Program", "Var Type", "!")):
            names.append(cells[1 if cells[0] == "Output:Meter" else 2].partition(" [")[0].strip())
    return names


def _format_keys(keys: Sequence[str]) -> str:
    joined = ", ".join(f'"{key}"' for key in keys[:_MAX_LISTED_KEYS])
    return f"{joined}, ..." if len(keys) > _MAX_LISTED_KEYS else joined
