"""Small studies of every kind with auxiliary files, and their git checkouts on either platform."""

from rea_sim.io import shipped_files

WEATHER = shipped_files.ROOT / "weather" / "USA_FL_Tampa.Intl.AP.722110_TMY3.epw"
BINARY = b"\x00\r\n\x01\n"

IDF = """\
Version, 25.2;
Building, Yard;
GlobalGeometryRules, UpperLeftCorner, Counterclockwise, World;
RunPeriod, Two days, 1, 1, , 1, 2, , Monday;
Schedule:File, Use, , Data\\Use.csv, 1, 0;
Exterior:Lights,
  Lamps,  ! name
  Use,
  %x%,
  ScheduleNameOnly;
"""
DECK = """\
VERSION 18
SIMULATION 0 48 1
INCLUDE "Data\\Power.inc"
ASSIGN "out.txt" 30
UNIT 2 TYPE 25 Printer
PARAMETERS 10
1 0 48 30 0 0 -1 -1 0 1
INPUTS 1
POWER
load
END
"""
FUNCTION = """\
from parts.scale import SCALE

def simulate(design):
    return {"q": [SCALE * design["x"] * float(open("data/use.csv").readline())] * 48}
"""
SCRIPT = """\
import sys
open("out.txt", "w").write("load\\n" + f"{float(open(sys.argv[1]).read())}\\n" * 48)
"""
SIDE_FILES = {
    "data/use.csv": "1\n" * 8760,
    "data/power.inc": "EQUATIONS 1\nPOWER = %x%\n",
    "data/lamps.imf": "##set1 WATTS %x%\n",
    "data/Zones.dat": "a\nb\n",
    "data/areas.dat": "1\n2\n",
    "parts/scale.py": "SCALE = 1\n",
    "yard.idf": IDF,
    "yard.imf": "##include data\\lamps.imf\n" + IDF.replace("%x%", "WATTS[]"),
    "yard.idf.j2": "{% set watts = x %}\n" + IDF.replace("%x%", "{{ watts }}"),
    "plant.dck": DECK,
    "model.py": FUNCTION,
    "solve.py": SCRIPT,
    "pipe.txt": "%x%\n",
}
_LAMPS = 'variable = "Exterior Lights Electricity Rate"'
_COLUMN = 'file = "out.txt", column = "load"'
# By name: the kind, the other keys of [simulator], and those of the output. Some names are in the wrong case.
STUDIES = {
    "idf": ("energyplus", 'model = "Yard.idf"\nweather = "site.epw"', _LAMPS),
    "macros": ("energyplus", 'model = "yard.imf"\nweather = "site.epw"', _LAMPS),
    "jinja": ("energyplus", 'model = "yard.idf.j2"\nweather = "site.epw"', _LAMPS),
    "trnsys": ("trnsys", 'model = "plant.dck"', _COLUMN),
    "command": ("command", 'model = "Pipe.txt"\ncommand = ["Solve.py", "{model}"]', _COLUMN),
    "python": ("python", 'function = "Model.py:simulate"', 'key = "q"'),
}


def write_study(directory, name):
    """Write the study ``name``, and return its path and flags. Its metric ``total`` is 48 times ``x``."""
    kind, keys, output = STUDIES[name]
    study = f"""
[simulator]
kind = "{kind}"
{keys}
files = ['Data\\*.DAT', "table.bin", "data/use.csv"]
[variables]
x = {{ min = 1, max = 3, baseline = 2 }}
[outputs]
q = {{ {output} }}
[metrics]
total = "integral(q)"
[mock]
function = "model.py:simulate"
"""
    files = {path: text.encode() for path, text in (SIDE_FILES | {"study.toml": study}).items()}
    for path, data in (files | {"table.bin": BINARY, "site.epw": WEATHER.read_bytes()}).items():
        (directory / path).parent.mkdir(parents=True, exist_ok=True)
        (directory / path).write_bytes(data)
    return [str(directory / "study.toml"), *(["--mock"] if kind == "trnsys" else [])]


def convert_line_endings(directory, line_end):
    """Convert every text file of a study to ``line_end``."""
    for name in [*SIDE_FILES, "study.toml", "site.epw"]:
        data = (directory / name).read_bytes()
        (directory / name).write_bytes(data.replace(b"\r\n", b"\n").replace(b"\n", line_end))
