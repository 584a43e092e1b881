"""A duct network, read from its two tables and checked."""

import re
from dataclasses import dataclass

import numpy as np
from duct_tables import read_rows

SIDES = ("supply", "return")
SIZES = ("diameter_cm", "width_cm", "height_cm")
SECTION_COLUMNS = ("section", "toward_fan", "side", "flow_l_s", "length_m", *SIZES, "sum_of_c", "fixed_pa")
MODE_COLUMNS = ("flow_share", "time_share", "energy_price")


@dataclass(frozen=True)
class Network:
    file: str
    # One for each section
    widths: list  # cm, or the name of a variable; a round duct has its diameter as width and height
    heights: list
    is_round: np.ndarray
    at_fan: np.ndarray
    flow: np.ndarray  # m3/s
    length: np.ndarray  # m
    sum_of_c: np.ndarray
    fixed_loss: np.ndarray  # Pa at the section's full flow
    # One for each mode
    flow_share: np.ndarray
    time_share: np.ndarray
    energy_price: np.ndarray

    paths: dict  # by side: a row for each terminal, true in the sections from there to the fan
    width_pairs: np.ndarray  # two rows of sections; one of the first may be no wider than its partner

    def sizes(self, variables):
        """The width and height of every section, along the last axis."""
        cells = self.widths + self.heights
        named = {cell for cell in cells if isinstance(cell, str)}
        if missing := sorted(named - set(variables)):
            raise ValueError(f'{self.file} has the size "{missing[0]}". Add it to the study\'s [variables].')
        if unused := sorted(set(variables) - named):
            raise ValueError(f'the study\'s "{unused[0]}" is the size of no section in {self.file}.')
        sizes = np.stack(np.broadcast_arrays(*(variables.get(cell, cell) for cell in cells)), axis=-1)
        if sizes.min() <= 0:
            raise ValueError("a duct's size must be above 0. Raise the min of its variable.")
        return np.split(sizes.astype(float), 2, axis=-1)


def read_network(sections_file, modes_file):
    rows, modes = read_rows(sections_file, SECTION_COLUMNS), read_rows(modes_file, MODE_COLUMNS)
    routes = _routes(rows)
    flow = np.array([row.number("flow_l_s", above=0) for row in rows])
    paths = {side: [] for side in SIDES}
    for index, row in enumerate(rows):
        side = row["side"].lower()
        if side not in SIDES or side != rows[routes[index][-1]]["side"].lower():
            raise row.error("side", 'must be "supply" or "return", and the same all the way to the fan')
        branches = [route[0] for route in routes if route[1:2] == [index]]
        if not branches:
            paths[side].append([other in routes[index] for other in range(len(rows))])
        elif abs(flow[branches].sum() / flow[index] - 1) > 0.01:
            raise row.error("flow_l_s", f"is not the sum of its branches, {flow[branches].sum():g}")

    widths, heights = map(list, zip(*map(_size, rows), strict=True))
    sized = [isinstance(w, str) or isinstance(h, str) for w, h in zip(widths, heights, strict=True)]
    pairs = [(route[0], main) for route in routes if sized[route[0]] for main in route[1:]]
    time_share = np.array([mode.number("time_share", above=0) for mode in modes])
    if abs(time_share.sum() - 1) > 0.011:
        raise ValueError(f"{modes_file}: time_share adds up to {time_share.sum():g}, not to 1.")
    return Network(
        file=sections_file,
        widths=widths,
        heights=heights,
        is_round=np.array([bool(row["diameter_cm"]) for row in rows]),
        at_fan=np.array([len(route) == 1 for route in routes]),
        flow=flow / 1000,
        length=np.array([row.number("length_m", least=0) for row in rows]),
        sum_of_c=np.array([row.number("sum_of_c") for row in rows]),
        fixed_loss=np.array([row.number("fixed_pa") if row["fixed_pa"] else 0.0 for row in rows]),
        flow_share=np.array([mode.number("flow_share", above=0, most=2) for mode in modes]),
        time_share=time_share,
        energy_price=np.array([mode.number("energy_price", least=0) for mode in modes]),
        paths={side: np.array(paths[side], dtype=bool).reshape(-1, len(rows)) for side in SIDES},
        width_pairs=np.array(pairs or [(0, 0)]).T,  # a series cannot be empty
    )


def _routes(rows):
    """For each section, the indices of the sections from itself to the fan."""
    indices = {}
    for index, row in enumerate(rows):
        if _name(row["section"]) in {"", "fan", *indices}:
            raise row.error("section", 'must be a name that no other section has, and not "fan"')
        indices[_name(row["section"])] = index
    routes = [[index] for index in range(len(rows))]
    for route in routes:
        while (toward := _name((row := rows[route[-1]])["toward_fan"])) != "fan":
            if toward not in indices:
                raise row.error("toward_fan", 'is neither a section nor "fan"')
            if indices[toward] in route:
                raise row.error("toward_fan", "closes a loop")
            route.append(indices[toward])
    return routes


def _name(cell):
    """A column of numbers is often saved as 1.0, 2.0 and so on."""
    return re.sub(r"^(\d+)\.0+$", r"\1", cell).lower()


def _size(row):
    given = [column for column in SIZES if row[column]]
    if given not in (["diameter_cm"], ["width_cm", "height_cm"]):
        raise ValueError(f"{row.place}: give either diameter_cm, or both width_cm and height_cm.")
    cells = [row[column] if row[column].isidentifier() else row.number(column, above=0) for column in given]
    return cells[0], cells[-1]
