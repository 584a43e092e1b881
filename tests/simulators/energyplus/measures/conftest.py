"""An irregular building that can be written under any geometry rules, and EnergyPlus's reports on it."""

import math
import subprocess
from itertools import pairwise

import pytest

from benchmarks.envelope_tables import REQUESTS, Tables

CORNERS = ["UpperLeftCorner", "LowerLeftCorner", "LowerRightCorner", "UpperRightCorner"]
COMMON = """\
Version, 25.2;
SimulationControl, No, No, No, No, Yes;
Timestep, 4;
RunPeriod, Day, 6, 21, , 6, 21, , Friday;
Schedule:Constant, On, , 1;
Schedule:Constant, Seated, , 120;
People, Staff, Room, On, People, 2, , , 0.3, , Seated;
Lights, Lamps, Room, On, LightingLevel, 200;
ZoneList, Storeys, Office, Plenum;
ZoneGroup, Tower, Storeys, 3;
Material, Brick, Rough, 0.1, 0.8, 1200, 800, 0.85, 0.6, 0.5;
Material, Board, Smooth, 0.02, 0.2, 700, 1000;
Construction, Masonry, Brick, Board;
Construction, Masonry reversed, Board, Brick;
Construction, Solid, Brick;
Construction, Leaf, Board;
WindowMaterial:Glazing, Pane, SpectralAverage, , 0.003, 0.83, 0.07, 0.07, 0.88, 0.1, 0.08, 0, 0.84, 0.84, 0.9;
WindowMaterial:Gas, Gap, Air, 0.012;
WindowMaterial:SimpleGlazingSystem, Plain, 4, 0.6;
WindowMaterial:Shade, Blind, 0.3, 0.5, 0.3, 0.5, 0.9, 0, 0.003, 0.1;
Construction, Double, Pane, Gap, Pane;
Construction, Double with blind, Pane, Gap, Pane, Blind;
Construction, Simple, Plain;
WindowProperty:FrameAndDivider, Frame, 0.06, , , 5, , , , , DividedLite, 0.02, 1, 1, , , 5;
WindowShadingControl, Blinds, Room, 1, InteriorShade, Double with blind, AlwaysOn, , , , , , , , , , Group,
  Left, Side;
Shading:Fin, Fin, Side, 0, 0, 0, 90, 0.3, 0, 0, 0, 90, 0.3;
Daylighting:Controls, Dimmer, Room, SplitFlux, , Continuous, 0.3, 0.2, , 1, , , , , Desk, 1, 500;
Daylighting:ReferencePoint, Desk, Room, 5, 3, 0.8;
"""
# Each zone is a profile (anticlockwise from the front) extruded by 6 m, followed by its origin.
ZONES = {
    "Room": ([(0, 3), (0, 0), (10, 0), (10, 3)], (2, 1, 0)),
    "Attic": ([(5, 2), (0, 0), (10, 0)], (2, 1, 3)),
    "Hall": ([(0, 6), (0, 0), (8, 0), (8, 3), (3, 3), (3, 6)], (32, 1, 0)),
    "Tent": ([(4, 5), (0, 0), (8, 0)], (62, 1, 0)),
    "Office": ([(0, 3), (0, 0), (6, 0), (6, 3)], (92, 1, 0)),
    "Plenum": ([(0, 1), (0, 0), (6, 0), (6, 1)], (92, 1, 3)),
}
PARTNERS = {"Room 3": "Attic 1", "Attic 1": "Room 3", "Office 3": "Plenum 1", "Plenum 1": "Office 3"}
# By wall: name, type, construction, frame, multiplier, and left, bottom, width and height.
OPENINGS = {
    "Room front": [
        ("Left", "Window", "Double", "", 1, (0.5, 1, 1.5, 1.2)),
        ("Entrance", "Door", "Leaf", "", 1, (3, 0, 1, 2.1)),
        ("Right", "Window", "Simple", "Frame", 1, (5, 0.8, 2, 1.5)),
        ("Patio", "GlassDoor", "Double", "", 1, (8.5, 0, 1, 2.1)),
    ],
    "Room 2": [("Side", "Window", "Double", "", 1, (1, 1, 2, 1))],
    "Office front": [("Row", "Window", "Simple", "", 3, (1, 1, 0.8, 1.2))],
    "Hall front": [("Slit", "Window", "Simple", "", 1, (1, 1, 0.5, 1))],
}


def rotate_point(point, degrees):
    x, y, z = point
    cos, sin = math.cos(math.radians(degrees)), math.sin(math.radians(degrees))
    return (x * cos + y * sin, y * cos - x * sin, z)


def generate_faces(zone):
    """Yield the name, type and vertices (anticlockwise from the upper left) of each face of ``zone``.

    Sides are numbered along the profile.
    """
    profile = ZONES[zone][0]
    yield f"{zone} front", "Wall", [(x, 0, z) for x, z in profile]
    back = [(x, 6, z) for x, z in reversed(profile)]
    yield f"{zone} back", "Wall", back
    for count, ((x0, z0), (x1, z1)) in enumerate(pairwise([*profile, profile[0]])):
        vertices = [(x1, 0, z1), (x0, 0, z0), (x0, 6, z0), (x1, 6, z1)]
        if z1 < z0:
            vertices = vertices[2:] + vertices[:2]
        yield f"{zone} {count}", "Wall" if x0 == x1 else "Floor" if x1 > x0 else "Roof", vertices


def build_building_idf(corner=0, clockwise=False, world=False, simple=False, north=0, zone_north=0, spaces=True):
    """Return the IDF text.

    With ``simple``, the rectangular walls and all openings except a triangular one are simple objects.
    """
    system = "World" if world else "Relative"
    direction = "Clockwise" if clockwise else "Counterclockwise"
    space = " ," if spaces else ""
    lines = [
        f"Building, House, {north}, Suburbs, 0.5, 0.5, FullExterior, 25, 1;",
        f"GlobalGeometryRules, {CORNERS[corner]}, {direction}, {system}, Relative, {system};",
    ]

    def transform_point(zone, point):
        return tuple(a + b for a, b in zip(point, ZONES[zone][1], strict=True)) if world else point

    def format_vertices(zone, points):
        points = points[corner % len(points) :] + points[: corner % len(points)]
        points = points[:1] + points[:0:-1] if clockwise else points
        return ", ".join(f"{value:g}" for point in points for value in transform_point(zone, point))

    for zone, (_, origin) in ZONES.items():
        x, y, z = rotate_point(origin, zone_north)
        lines.append(f"Zone, {zone}, {zone_north}, {x:.4f}, {y:.4f}, {z}, , {2 if zone == 'Hall' else 1};")
        for name, kind, vertices in generate_faces(zone):
            made_of = {"Attic 1": "Masonry reversed", "Plenum 1": "Masonry reversed"}.get(name, "Masonry")
            made_of = "Solid" if zone == "Tent" else made_of
            outside = "Ground, , NoSun, NoWind" if kind == "Floor" else "Outdoors, , SunExposed, WindExposed"
            if name in PARTNERS:
                outside = f"Surface, {PARTNERS[name]}, NoSun, NoWind"
            start, length = vertices[1], math.dist(vertices[1], vertices[2])
            along = [(b - a) / length for a, b in zip(start, vertices[2], strict=True)]
            if simple and kind == "Wall" and len(vertices) == 4:
                azimuth = math.degrees(math.atan2(along[1], -along[0])) % 360
                shape = [azimuth, 90, *transform_point(zone, start), length, vertices[0][2] - start[2]]
                lines.append(f"Wall:Exterior, {name}, {made_of}, {zone},{space} {str(shape)[1:-1]};")
            else:
                head = f"BuildingSurface:Detailed, {name}, {kind}, {made_of}, {zone},{space} {outside}"
                lines.append(f"{head}, , , {format_vertices(zone, vertices)};")
            for opening, opening_type, glass, frame, times, box in OPENINGS.get(name, []):
                left, low, width, height = box
                corners = [
                    (left, low + height),
                    (left, low),
                    (left + width, low),
                    (left + width, low + height),
                ]
                points = [(start[0] + u * along[0], start[1] + u * along[1], v) for u, v in corners]
                if simple:
                    framed = "" if opening_type == "Door" else f"{frame}, "
                    head = f"{opening_type.replace('Glass', 'Glazed')}, {opening}, {glass}, {name}, {framed}{times}"
                    lines.append(f"{head}, {str(box)[1:-1]};")
                else:
                    head = f"FenestrationSurface:Detailed, {opening}, {opening_type}, {glass}, {name}, , , {frame}"
                    lines.append(f"{head}, {times}, 4, {format_vertices(zone, points)};")
    peak = format_vertices("Tent", [(4, 0, 2.5), (3, 0, 1), (5, 0, 1)])
    lines.append(f"FenestrationSurface:Detailed, Peak, Window, Simple, Tent front, , , , 1, 3, {peak};")
    return COMMON + REQUESTS + "\n".join(lines) + "\n"


class Site:
    """The bench, with helpers for the tests of measures."""

    building = staticmethod(build_building_idf)

    def __init__(self, bench, engine):
        self.bench, self._engine = bench, engine

    def load(self, text, *measures, **keys):
        model = "house.epJSON" if text.startswith("{") else "house.idf"
        return self.bench.load(text, measures=measures, model=model, **keys)

    def text(self, text, *measures, **keys):
        bundle = self.load(text, *measures, **keys).render_inputs(self.bench.values)
        return bundle.files[bundle.model].data.decode()

    def areas(self, text, *measures, **keys):
        return self.load(text, *measures, **keys).compute_quantities(self.bench.values)

    def run(self, text, *measures, **keys):
        """Run the model, assert that no window is outside its wall or overlaps another, and return the tables."""
        model = "house.epJSON" if text.startswith("{") else "house.idf"
        self.series = self.bench.run(text, measures=measures, model=model, **keys)
        self.quantities = self.bench.simulator.compute_quantities(self.bench.values)
        tables = Tables(self.bench.ran_in)
        # EnergyPlus reports this for the L-shaped walls, with or without measures.
        assert [line for line in tables.severe if "are non-convex" not in line] == []
        assert "does not surround" not in tables.log
        return tables

    def vertices(self, name):
        """Return the vertices in world coordinates, as the last run lists them."""
        for line in (self.bench.ran_in / "eplusout.eio").read_text("utf-8").splitlines():
            cells = [cell.strip() for cell in line.split(",")]
            if cells[0].endswith(" Surface") and cells[1] == name.upper():
                numbers = [float(cell) for cell in cells[27:]]
                return [tuple(numbers[index : index + 3]) for index in range(0, len(numbers), 3)]
        raise KeyError(name)

    def as_json(self, text):
        """Return the model as epJSON, converted by EnergyPlus."""
        if not self._engine.has_file("Energy+.schema.epJSON"):
            pytest.skip(f"{self._engine.engine} comes without its schema")
        path = self.bench.write("converted/model.idf", self.bench.for_engine(text))
        command = [self._engine.executable, "--convert-only", path.name]
        subprocess.run(command, cwd=path.parent, check=True, capture_output=True)
        return path.with_suffix(".epJSON").read_text("utf-8")


@pytest.fixture
def site(bench, energyplus):
    return Site(bench, energyplus)
