"""Small GenOpt and jEPlus projects, and their import."""

import csv
import json
import sys
import tomllib
from dataclasses import dataclass
from pathlib import Path
from xml.sax.saxutils import escape

from rea_sim import Study

ROOT = Path(__file__).resolve().parents[1]
CHICAGO = ROOT / "weather" / "USA_IL_Chicago-OHare.Intl.AP.725300_TMY3.epw"
# Two days of the example office, with a second zone that comes first in the alphabet.
OFFICE = (
    (ROOT / "examples" / "office" / "office.idf")
    .read_text("utf-8")
    .replace("1, 1, , 12, 31, ,", "1, 2, , 1, 3, ,")
    .replace("0.05,                    !- Thickness", "THICKNESS,  !- Thickness")
    + "Zone, Attic;\nRoof, Attic Roof, Roof, Attic, , 180, 0, 0, 0, 6, 10, 8;\n"
    + "Floor:Adiabatic, Attic Floor, Floor, Attic, , 180, 180, 0, 8, 4, 10, 8;\n"
)

SQUARES = """\
import sys
numbers = [float(word) for word in open(sys.argv[1]).read().split()]
open(sys.argv[2], "w").write(f"f(x) = 9\\nf(x) = \\t {sum(x * x for x in numbers):E}")
"""
XY = """
    Parameter { Name = x; Min = -1; Ini = 0.5; Max = 1; Step = 0.1; }
    Parameter { Name = y; Min = -1; Ini = 1; Max = 1; Step = 0.1; }
"""
FILES = """
    Template { File1 = template.txt; }  Input { File1 = in.txt; }
    Log { File1 = sim.log; }  Output { File1 = out.txt; }
"""
PYTHON = '\\"' + Path(sys.executable).as_posix() + '\\"'
COMMAND = f"{PYTHON} ./sim.py %Simulation.Files.Input.File1% %Simulation.Files.Output.File1%"


def write_genopt_project(
    bench,
    vary=XY,
    results='Name1 = f; Delimiter1 = "f(x) =";',
    algorithm="Main = GPSHookeJeeves; MeshSizeDivider = 2;",
    template="%x% %y%",
    program=SQUARES,
    files=FILES,
    command=COMMAND,
    call="",
    extension="true",
):
    """Write a GenOpt project, and return the path of its initialisation file."""
    bench.write("old/template.txt", template.encode())
    bench.write("old/sim.py", program)
    bench.write(
        "old/cfg/sim.cfg",
        f"""/* Starts the simulator. */
        SimulationError {{ ErrorMessage = "** Fatal **"; }}
        IO {{ NumberFormat = Double; }}
        SimulationStart {{ Command = "{command}"; WriteInputFileExtension = {extension}; }}
        """,
    )
    bench.write(
        "old/command.txt",
        f"Vary {{{vary}}}\nOptimizationSettings {{ MaxIte = 9; WriteStepNumber = false; }}\n"
        f"Algorithm {{ {algorithm} }}\n",
    )
    return bench.write(
        "old/opt.start",
        f"""// A project
        Simulation {{
          Files {{ {files} Configuration {{ File1 = "cfg\\\\sim.cfg"; }} }}
          CallParameter {{ {call} }}
          ObjectiveFunctionLocation {{
            {results}
          }}
        }}
        Optimization {{ Files {{ Command {{ File1 = command.txt; }} }} }}
        """,
    )


def build_jeplus_parameter(identifier, tag, values, kind="DOUBLE", selected=0):
    keys = ("id", "searchString", "valuesString", "type", "selectedAltValue")
    return dict(zip(keys, (identifier, tag, values, kind, selected), strict=True))


def write_jeplus_project(bench, parameters, model=None, **keys):
    """Write a jEPlus version 2 project. Its model contains each tag, and cannot be simulated."""
    tags = " ".join(entry["searchString"].replace("|", " ") for entry in parameters)
    bench.write("old/model.idf", (model or f"Version, 25.2; Building, {tags};").encode())
    project = {"projectType": "EPLUS", "idftemplate": "model.idf", "weatherFile": str(CHICAGO)}
    return bench.write("old/project.json", json.dumps(project | {"parameters": parameters} | keys, indent=1))


def format_jep_node(identifier, tag, values, *children, root=False):
    """Format a parameter node of a .jep tree, as XMLEncoder writes it."""
    element_id = f"Item{identifier}{abs(hash((tag, values)))}"
    fields = "".join(
        f'<void class="jeplus.data.ParameterItem" method="getField"><string>{name}</string>\n'
        f'<void method="set"><object idref="{element_id}"/><string>{text}</string></void></void>\n'
        for name, text in (("ID", identifier), ("SearchString", tag))
        if text != "P1"
    )
    fields += f'<void property="valuesString"><string>{escape(values)}</string></void>\n'
    added = "".join(f'<void method="add">{child}</void>' for child in children)
    if root:
        return f'<void property="paramTree"><void id="{element_id}" property="userObject">{fields}</void>{added}</void>'
    item = f'<object class="jeplus.data.ParameterItem" id="{element_id}">{fields}</object>'
    item = f'<void property="userObject">{item}</void>'
    return f'<object class="javax.swing.tree.DefaultMutableTreeNode">{item}{added}</object>'


def write_jep_project(bench, content, model):
    bench.write("old/model.idf", model.encode())
    return bench.write(
        "old/project.jep",
        f"""<?xml version="1.0" encoding="UTF-8"?>
<java version="1.8.0" class="java.beans.XMLDecoder"><object class="jeplus.JEPlusProject" id="Project0">
<void property="IDFTemplate"><string>model.idf</string></void>
<void property="weatherFile"><string>{CHICAGO}</string></void>
{content}
</object></java>""".encode(),
    )


@dataclass
class ImportedProject:
    """The result of running `init` on a project."""

    bench: object
    directory: Path
    command: list
    notes: list

    @property
    def text(self):
        return (self.directory / "study.toml").read_text("utf-8")

    @property
    def tables(self):
        return tomllib.loads(self.text)

    def to_do(self):
        return "\n".join(f"{Path(n['file']).name}:{n['line']}: {n['text']}" for n in self.notes if n["to_do"])

    def load(self, **options):
        return Study.load(self.directory / "study.toml", **options)

    def rows(self, name="results/study/sweep.csv"):
        with (self.directory / name).open(encoding="utf-8-sig", newline="") as file:
            return list(csv.DictReader(file))

    def run_command(self, *extra_arguments):
        answer = self.bench.cli(*self.command[1:], *extra_arguments, "--json")
        assert answer.status == 0, answer.err
        return answer.json


def import_project(bench, project, *flags, directory="new"):
    answer = bench.cli("init", project, bench.directory / directory, *flags, "--json")
    assert answer.status == 0, answer.err
    return ImportedProject(bench, bench.directory / directory, answer.json["command"], answer.json["notes"])


def get_import_error(bench, project):
    answer = bench.cli("init", project, bench.directory / "new")
    assert answer.status == 2 and not (bench.directory / "new").exists(), answer
    return answer.err
