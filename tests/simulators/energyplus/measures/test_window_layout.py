"""The plane geometry of windows, checked on a fine grid of points."""

import random

import numpy as np
import pytest

from rea_sim.simulators.energyplus.measures.window_layout import Box, FrameDimensions, Layout, Window

WALLS = {
    "rectangle": ((0, 3), (0, 0), (10, 0), (10, 3)),
    "L": ((0, 6), (0, 0), (10, 0), (10, 3), (4, 3), (4, 6)),
    "U": ((0, 6), (0, 0), (10, 0), (10, 6), (7, 6), (7, 3), (3, 3), (3, 6)),
    "gable": ((0, 3), (0, 0), (10, 0), (10, 3), (5, 6)),
    "triangle": ((5, 9), (-3, 0), (13, 0)),
}
X, Y = np.meshgrid(np.linspace(-4.003, 14.003, 300), np.linspace(-1.003, 10.003, 200))


def compute_inside_mask(outline):
    """Return which grid points are inside ``outline``, by the even-odd rule."""
    inside = np.zeros(X.shape, bool)
    for (x0, y0), (x1, y1) in zip(outline, [*outline[1:], outline[0]], strict=True):
        if y0 != y1:
            inside ^= ((y0 > Y) != (y1 > Y)) & (x0 + (Y - y0) * (x1 - x0) / (y1 - y0) > X)
    return inside


@pytest.mark.parametrize("wall", WALLS)
@pytest.mark.parametrize("seed", range(6))
def test_windows_have_the_area_and_overlap_nothing(wall, seed):
    rng = random.Random(seed)
    windows, doors = [], []
    for left in (0, 2.5, 5, 7.5):
        box = Box(left + rng.uniform(0.2, 1), rng.uniform(0.2, 1), left + rng.uniform(1.4, 2.2), 2.2)
        opening_type = rng.choice(["window", "framed", "triangle", "door", "nothing"])
        if opening_type == "door":
            doors.append(box._replace(bottom=0).outline)
        elif opening_type != "nothing":
            outline = box.outline[:3] if opening_type == "triangle" else box.outline
            windows.append(Window(outline, FrameDimensions(0.08 if opening_type == "framed" else 0)))
    layout = Layout(WALLS[wall], windows, doors, FrameDimensions(0.05))
    free = compute_inside_mask(WALLS[wall]) & ~sum(map(compute_inside_mask, doors), np.zeros(X.shape)).astype(bool)
    assert layout.max_area > 0.72 * free.mean() * 18 * 11
    for share in (0.02, 0.3, 0.8, 1):
        area = layout.min_area + share * (layout.max_area - layout.min_area)
        boxes, new = layout.compute_boxes(area)
        placed = [
            *zip(windows, boxes, strict=True),
            *((Window(box.outline, FrameDimensions(0.05)), box) for box in new),
        ]
        assert sum(window.compute_area(box) for window, box in placed) == pytest.approx(area, abs=0.05)
        layers = sum(compute_inside_mask(window.compute_footprint(box)).astype(int) for window, box in placed)
        assert (layers <= free).all()


def test_windows_that_have_the_area_already_stay_as_they_are():
    window = Window(Box(1, 1, 3, 2).outline)
    (box,), new = Layout(WALLS["L"], [window], [], FrameDimensions()).compute_boxes(2.0)
    assert (box, new) == (pytest.approx(window.box), [])
