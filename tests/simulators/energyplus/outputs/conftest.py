"""A small building, and fixtures that vary the weather and declare how formulas use an output."""

from dataclasses import replace

import pytest

from rea_sim.errors import StudyError
from rea_sim.formulas.uses import FormulaUses
from rea_sim.simulators.base import Setup
from rea_sim.simulators.energyplus import KIND
from rea_sim.simulators.energyplus.model.document import ModelEditor
from rea_sim.simulators.energyplus.model.idf import Idf
from rea_sim.simulators.energyplus.outputs.study_outputs import StudyOutputs


def format_room(name, multiplier=1):
    """Return the IDF text of a 10 m2 zone with 100 W of lights."""
    return (
        f"Zone, {name}, , , , , , {multiplier}, 3, 30;\n"
        f"Roof, {name} Top, C, {name}, , 180, 0, 0, 0, 3, 5, 2;\n"
        f"Floor:Adiabatic, {name} Base, C, {name}, , 180, 180, 0, 2, 0, 5, 2;\n"
        f"Lights, {name} Lamp, {name}, On, LightingLevel, 100;\n"
    )


@pytest.fixture
def house(bench):
    """Return a function that adds zones to the base model, from their names and multipliers."""

    def build_idf(**rooms):
        shared = "Material, M, Rough, 0.1, 1, 1000, 1000; Construction, C, M; Schedule:Constant, Active, , 120;\n"
        return bench.yard + shared + "".join(format_room(name, count) for name, count in rooms.items())

    return build_idf


@pytest.fixture
def weather(bench):
    """Return a function that writes Chicago's weather with ``change`` applied to each record, and returns its name."""

    def write_weather(change=lambda cells: cells, header=("", "")):
        lines = bench.weather.read_text(encoding="latin-1").replace(*header).splitlines()
        records = filter(None, (change(line.split(",")) for line in lines[8:]))
        bench.write("site.epw", "\n".join([*lines[:8], *map(",".join, records)]) + "\n")
        return "site.epw"

    return write_weather


@pytest.fixture
def study_outputs(bench):
    """Return a function that builds the StudyOutputs of one output, "x", to which formulas apply ``functions``."""

    def build_study_outputs(output, functions=(), calendar=(), weather=None):
        settings = {"kind": "energyplus", "model": "yard.idf", "weather": weather or str(bench.weather)}
        outputs = {"x": KIND.output.from_table(output, "outputs.x")}
        setup = Setup(bench.directory, KIND.settings.from_table(settings, "simulator"), outputs, {}, [], {}, None)
        uses = FormulaUses(calendar=frozenset(calendar), functions={"x": frozenset(functions)})
        return StudyOutputs(replace(setup, uses=uses))

    return build_study_outputs


@pytest.fixture
def get_usage_error(study_outputs):
    """Return a function that gives the error message for an output of a model, or "" if it is accepted."""

    def get_error(text, *args, **kwargs):
        try:
            study_outputs(*args, **kwargs).validate_usage(ModelEditor(Idf("yard.idf", text)))
        except StudyError as error:
            return str(error)
        return ""

    return get_error
