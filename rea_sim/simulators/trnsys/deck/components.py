"""Metadata of the standard Types: the files that they read and write, and the columns that they print."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass

from rea_sim.simulators.trnsys.deck.parser import Deck
from rea_sim.simulators.trnsys.deck.statements import Assignment, Token, Unit

DATA_READER = 9
WEATHER = 15
INTEGRATOR = 24
PRINTER = 25
SUMMARY = 28
INTEGRATING_PRINTER = 46
PERIODIC_INTEGRATOR = 55
BUILDING = 56
UNIT_CONVERTER = 57
PLOTTER = 65
PRINTERS = (PRINTER, INTEGRATING_PRINTER, SUMMARY, PLOTTER)  # most likely source of outputs first
SOLAR_SYSTEM = (1, 2, 3, 4)  # collector, controller, pump and tank: what the mock has physics for
WEATHER_READERS = (WEATHER, 99, 109)
# Type 15's first parameter, for the unambiguous file suffixes.
WEATHER_FORMATS = {".tm2": (2, 6), ".epw": (3,)}

# By Type, the parameters that hold the logical units of files; a negative one counts from the last.
_OUTPUT_FILE_PARAMETERS = {
    PRINTER: (4,),
    SUMMARY: (4,),
    INTEGRATING_PRINTER: (1, 2),
    BUILDING: (4, 5, 6),
    PLOTTER: (10,),
}
_INPUT_FILE_PARAMETERS = {DATA_READER: (-2,), WEATHER: (2,), BUILDING: (1,), 99: (1, 2), 109: (2,)}
_MIN_USER_LOGICAL_UNIT = 10  # lower logical units are reserved for the kernel
_PLOTTER_SWITCH = 9  # the parameter that turns a plotter off when it is -1


@dataclass(frozen=True)
class AssignedFile:
    """An assigned file, and a unit that uses it."""

    assignment: Assignment
    unit: Unit | None = None  # None if no standard Type uses it
    written: bool = False
    parameter: int = 0  # the unit's parameter that holds its logical unit


def list_assigned_files(deck: Deck) -> list[AssignedFile]:
    """Return one entry per ASSIGN and DESIGNATE, or one per writer where several units write the file."""
    assigned = [(deck.evaluate_constant(assignment.logical_unit.text), assignment) for assignment in deck.assignments]
    numbers = {number for number, _ in assigned if number}
    readers: dict[float | None, tuple[Unit, int]] = {}
    writers: dict[float | None, list[tuple[Unit, int]]] = {}
    guessed: dict[float | None, Unit] = {}
    for unit in deck.units:
        for position, written in _iter_logical_units(deck, unit, _OUTPUT_FILE_PARAMETERS):
            writers.setdefault(written, []).append((unit, position))
        input_units = {
            n: (unit, parameter_position)
            for parameter_position, n in _iter_logical_units(deck, unit, _INPUT_FILE_PARAMETERS)
            if n in numbers and n > 0
        }
        readers.update(input_units.items())
        if unit.type in _INPUT_FILE_PARAMETERS and not input_units:
            # Some modes and versions have the logical unit at another position. A slope of 30 also looks like a logical
            # unit, so this is only a fallback.
            values = (deck.evaluate_constant(word.text) for word in unit.parameters)
            guessed |= {value: unit for value in values if value and value >= _MIN_USER_LOGICAL_UNIT}
    assigned_files = []
    for number, assignment in assigned:
        if number in readers:
            assigned_files.append(AssignedFile(assignment, readers[number][0], False, readers[number][1]))
        elif number in writers:
            assigned_files += [AssignedFile(assignment, unit, True, position) for unit, position in writers[number]]
        else:
            assigned_files.append(AssignedFile(assignment, guessed.get(number)))
    return assigned_files


def requires_input_file(unit: Unit) -> bool:
    """Return whether ``unit`` is of a standard Type that requires an input file."""
    return unit.type in _INPUT_FILE_PARAMETERS


def _iter_logical_units(
    deck: Deck, unit: Unit, positions: Mapping[int, tuple[int, ...]]
) -> Iterator[tuple[int, float]]:
    """Yield the position and value of each parameter of ``unit`` that ``positions`` lists for its Type."""
    for position in positions.get(unit.type, ()):
        absolute_position = position if position > 0 else len(unit.parameters) + 1 + position
        number = deck.get_parameter(unit, absolute_position)
        if number:
            yield absolute_position, number


def is_unused(deck: Deck, file: AssignedFile) -> bool:
    """Return whether ``file`` is disabled. Studio assigns such a file to logical unit -1."""
    return (deck.evaluate_constant(file.assignment.logical_unit.text) or 0) < 0


def is_disabled_plotter(deck: Deck, unit: Unit | None) -> bool:
    """Return whether ``unit`` is an online plotter that the deck disables."""
    return unit is not None and unit.type == PLOTTER and deck.get_parameter(unit, _PLOTTER_SWITCH) == -1


def find_plotter_switches(deck: Deck) -> dict[int, Token]:
    """Return, by unit number, the parameter that disables each enabled plotter."""
    return {
        unit.number: unit.parameters[_PLOTTER_SWITCH - 1]
        for unit in deck.units
        if unit.type == PLOTTER and len(unit.parameters) >= _PLOTTER_SWITCH and not is_disabled_plotter(deck, unit)
    }


def get_column_labels(file: AssignedFile) -> list[str] | None:
    """Return the labels of all columns of ``file``, or None if the deck does not define them."""
    unit = file.unit
    if unit is None or not file.written or unit.type == BUILDING:
        return None
    if unit.type == SUMMARY:
        return ["Interval Number", "Time", *(word.text for word in unit.labels)]
    return ["Period" if unit.type == INTEGRATING_PRINTER else "TIME", *(word.text for word in unit.initial)]
