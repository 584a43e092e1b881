"""Resizing the windows of one wall to a target area. This is plane geometry, independent of EnergyPlus.

Each window has a minimum, an original and a maximum box. All windows are interpolated between these by one fraction, so
the result is continuous in the area. The maximum boxes keep a gap to the wall's edges, to doors and to each other. New
windows are added in the free rectangles only when all windows are at their maximum.
"""

import math
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass
from functools import cached_property, lru_cache
from itertools import pairwise
from typing import NamedTuple

from rea_sim.simulators.energyplus.model.geometry import Point2D, compute_polygon_area

Outline = tuple[Point2D, ...]
Segment = tuple[Point2D, Point2D]
Span = tuple[float, float]

GAP = 0.025  # m of wall that is left around a window
_TOLERANCE = 1e-4  # m; coordinates are often saved with four decimals
_MIN_NEW_WINDOW_SIZE = 0.2  # m; a strip of wall that is narrower gets no window
_MAX_NEW_WINDOWS = 16  # windows in one wall
_SLOPE_STEPS = 24  # the columns into which a wall with a sloping edge is cut, to find free rectangles


class Box(NamedTuple):
    """An axis-aligned rectangle."""

    left: float
    bottom: float
    right: float
    top: float

    @classmethod
    def from_points(cls, points: Iterable[Point2D]) -> Box:
        x_values, up = zip(*points, strict=True)
        return cls(min(x_values), min(up), max(x_values), max(up))

    @property
    def width(self) -> float:
        return self.right - self.left

    @property
    def height(self) -> float:
        return self.top - self.bottom

    @property
    def outline(self) -> Outline:
        """The corners, anticlockwise from the upper left."""
        left, bottom, right, top = self
        return ((left, top), (left, bottom), (right, bottom), (right, top))

    def add_margin(self, margin: float) -> Box:
        return Box(self.left - margin, self.bottom - margin, self.right + margin, self.top + margin)

    def interpolate_to(self, other: Box, fraction: float) -> Box:
        return Box(*(start + fraction * (end - start) for start, end in zip(self, other, strict=True)))

    def map_point(self, point: Point2D, target_box: Box) -> Point2D:
        """Map ``point`` by the affine transform from this box to ``target_box``."""
        return (
            target_box.left + (point[0] - self.left) * target_box.width / self.width,
            target_box.bottom + (point[1] - self.bottom) * target_box.height / self.height,
        )


def is_axis_aligned_rectangle(outline: Outline) -> bool:
    box = Box.from_points(outline)
    return len(outline) == 4 and compute_polygon_area(outline) > 0.995 * box.width * box.height


@dataclass(frozen=True)
class FrameDimensions:
    """The frame width and the minimum glass size that the frame and dividers impose, in m."""

    frame: float = 0.0
    min_width: float = 0.05  # of the glass; EnergyPlus merges vertices that are within 0.01 m
    min_height: float = 0.05


@dataclass(frozen=True)
class Window:
    """A window in the saved model. Its boxes are the bounding boxes of its glass."""

    outline: Outline
    style: FrameDimensions = FrameDimensions()
    multiplier: int = 1

    @cached_property
    def box(self) -> Box:
        return Box.from_points(self.outline)

    @cached_property
    def _fill_fraction(self) -> float:
        return compute_polygon_area(self.outline) / (self.box.width * self.box.height)

    def compute_area(self, box: Box) -> float:
        """Return the area, with frame and multiplier, of the window resized to ``box``."""
        frame = self.style.frame
        glass = self._fill_fraction * box.width * box.height
        return self.multiplier * (glass + 2 * frame * (box.width + box.height + 2 * frame))

    def scale_box(self, factor: float) -> Box:
        x, y = _compute_centre(self.outline)
        return Box(x, y, x, y).interpolate_to(self.box, factor)

    @property
    def min_box(self) -> Box:
        factor = max(self.style.min_width / self.box.width, self.style.min_height / self.box.height)
        return self.scale_box(min(1.0, factor))

    def compute_footprint(self, box: Box) -> Outline:
        """Return the polygon that the window and its frame occupy when resized to ``box``."""
        return tuple(self.box.map_point(point, box.add_margin(self.style.frame)) for point in self.outline)


class Layout:
    """The feasible sizes of the windows of one wall."""

    def __init__(
        self, wall: Outline, windows: Sequence[Window], obstacles: Sequence[Outline], new_style: FrameDimensions | None
    ) -> None:
        """Compute the size limits.

        ``obstacles``, such as doors, are convex. With no ``new_style``, no window is added.
        """
        self._windows = windows
        self._smallest = [window.min_box for window in windows]
        self._saved = [window.box for window in windows]
        self._largest = _compute_max_boxes(windows, [wall, *obstacles])
        self._candidate_windows: list[Window] = []  # each fills a free rectangle
        if new_style:
            occupied = [window.compute_footprint(box) for window, box in zip(windows, self._largest, strict=True)]
            for free in _find_free_rectangles(wall, [*obstacles, *occupied]):
                glass = free.add_margin(-GAP - new_style.frame)
                if glass.width > new_style.min_width and glass.height > new_style.min_height:
                    self._candidate_windows.append(Window(glass.outline, new_style))
        self.min_area = _sum_areas(windows, self._smallest)
        self.max_area = _sum_areas(windows, self._largest) + sum(
            new.compute_area(new.box) for new in self._candidate_windows
        )

    def compute_boxes(self, area: float) -> tuple[list[Box], list[Box]]:
        """Return the boxes of the existing windows and of new ones, whose total area is ``area``."""
        windows = self._windows
        limit = self._smallest if area < _sum_areas(windows, self._saved) else self._largest
        boxes = _interpolate_boxes(windows, self._saved, limit, area)
        missing = area - _sum_areas(windows, boxes)
        added = []
        for new in self._candidate_windows:
            if missing < new.compute_area(new.min_box) / 2:
                break
            added += _interpolate_boxes([new], [new.box], [new.min_box], missing)
            missing -= new.compute_area(added[-1])
        return boxes, added


# Cached, because designs differ in their target area far more often than in their walls.
get_layout = lru_cache(maxsize=4096)(Layout)


def solve_by_bisection(function: Callable[[float], float], target: float) -> float:
    """Return the x in [0, 1] at which the non-decreasing ``function`` equals ``target``; else the nearer bound."""
    low, high = 0.0, 1.0
    if function(low) >= target:
        return low
    if function(high) <= target:
        return high
    for _ in range(36):
        middle = (low + high) / 2
        if function(middle) < target:
            low = middle
        else:
            high = middle
    return high


def _sum_areas(windows: Sequence[Window], boxes: Sequence[Box]) -> float:
    return sum(window.compute_area(box) for window, box in zip(windows, boxes, strict=True))


def _interpolate_boxes(windows: Sequence[Window], start: Sequence[Box], end: Sequence[Box], area: float) -> list[Box]:
    """Return the boxes between ``start`` and ``end`` at which the total area of ``windows`` is ``area``."""

    def get_boxes_at(fraction: float) -> list[Box]:
        return [first.interpolate_to(last, fraction) for first, last in zip(start, end, strict=True)]

    # Widths and heights are linear in the fraction, so the area is a quadratic, which three points determine.
    first, middle, last = (_sum_areas(windows, get_boxes_at(fraction)) for fraction in (0.0, 0.5, 1.0))
    curvature = 2 * (first - 2 * middle + last)
    sign = 1 if last >= first else -1
    return get_boxes_at(
        solve_by_bisection(
            lambda fraction: sign * (first + (last - first - curvature + curvature * fraction) * fraction), sign * area
        )
    )


def _compute_centre(outline: Outline) -> Point2D:
    x_values, up = zip(*outline, strict=True)
    return (sum(x_values) / len(outline), sum(up) / len(outline))


def _list_edges(outlines: Iterable[Outline]) -> list[Segment]:
    return [edge for outline in outlines for edge in pairwise([*outline, outline[0]])]


def _compute_max_boxes(windows: Sequence[Window], fixed: Sequence[Outline]) -> list[Box]:
    """Return each window's maximum box.

    Non-rectangles are first scaled about their centre; rectangles grow on each side.
    """
    boxes = [window.box for window in windows]
    rectangles = [index for index, window in enumerate(windows) if is_axis_aligned_rectangle(window.outline)]
    others = [index for index in range(len(windows)) if index not in rectangles]
    for index in others:
        neighbours = [window.compute_footprint(boxes[i]) for i, window in enumerate(windows) if i != index]
        factor = _compute_max_scale(windows[index].compute_footprint(boxes[index]), _list_edges([*fixed, *neighbours]))
        boxes[index] = windows[index].scale_box(max(1.0, 0.97 * factor))
    edges = _list_edges([*fixed, *(windows[index].compute_footprint(boxes[index]) for index in others)])
    framed = [boxes[index].add_margin(windows[index].style.frame) for index in rectangles]
    # Under a sloping roof, much depends on the direction in which a window grows first.
    grown = max(
        _grow_horizontally(_grow_vertically(framed, edges), edges),
        _grow_vertically(_grow_horizontally(framed, edges), edges),
        key=lambda grown: round(sum(box.width * box.height for box in grown), 3),
    )
    for index, box in zip(rectangles, grown, strict=True):
        boxes[index] = box.add_margin(-windows[index].style.frame)
    return boxes


def _compute_max_scale(outline: Outline, edges: Sequence[Segment]) -> float:
    """Return the factor by which the convex ``outline`` can be scaled about its centre before it touches ``edges``."""
    x, y = _compute_centre(outline)
    sides = []  # each side's normal, divided by the side's distance from the centre
    for (x0, y0), (x1, y1) in _list_edges([outline]):
        distance = (y1 - y0) * (x0 - x) - (x1 - x0) * (y0 - y)
        if distance:
            sides.append(((y1 - y0) / distance, (x0 - x1) / distance))

    def compute_scale_at(edge: Segment, fraction: float) -> float:
        (x0, y0), (x1, y1) = edge
        return max(a * (x0 + fraction * (x1 - x0) - x) + b * (y0 + fraction * (y1 - y0) - y) for a, b in sides)

    def minimize_along_edge(edge: Segment) -> float:
        # The factor is convex along an edge, so it is least where its slope passes through 0.
        nearest = solve_by_bisection(
            lambda fraction: compute_scale_at(edge, fraction + 1e-6) - compute_scale_at(edge, fraction), 0
        )
        return compute_scale_at(edge, nearest)

    return min(map(minimize_along_edge, edges))


def _clip_edge_heights(edge: Segment, left: float, right: float) -> Span | None:
    """Return the minimum and maximum height of the part of ``edge`` strictly between ``left`` and ``right``."""
    (x0, y0), (x1, y1) = sorted(edge)
    if x1 <= left + _TOLERANCE or x0 >= right - _TOLERANCE:
        return None
    if x1 - x0 > _TOLERANCE:
        slope = (y1 - y0) / (x1 - x0)
        y0, y1 = y0 + slope * max(0.0, left - x0), y1 - slope * max(0.0, x1 - right)
    return (min(y0, y1), max(y0, y1))


def _grow_vertically(boxes: Sequence[Box], edges: Sequence[Segment]) -> list[Box]:
    """Extend each of ``boxes`` up and down to the nearest of ``edges``, or halfway to the next box."""
    grown = []
    for index, box in enumerate(boxes):
        spans = filter(None, (_clip_edge_heights(edge, box.left, box.right) for edge in edges))
        obstructions = [(low, high, 1.0) for low, high in spans]
        for other in [*boxes[:index], *boxes[index + 1 :]]:
            if other.left < box.right - _TOLERANCE and other.right > box.left + _TOLERANCE:
                obstructions.append((other.bottom, other.top, 0.5))
        middle = (box.bottom + box.top) / 2
        above = [fraction * (low - box.top - GAP) for low, high, fraction in obstructions if high >= middle]
        below = [fraction * (box.bottom - high - GAP) for low, high, fraction in obstructions if low <= middle]
        up, down = max(0.0, min(above, default=0.0)), max(0.0, min(below, default=0.0))
        grown.append(Box(box.left, box.bottom - down, box.right, box.top + up))
    return grown


def _grow_horizontally(boxes: Sequence[Box], edges: Sequence[Segment]) -> list[Box]:
    """Apply `_grow_vertically` with the two axes swapped."""

    def swap_axes(boxes: Sequence[Box]) -> list[Box]:
        return [Box(box.bottom, box.left, box.top, box.right) for box in boxes]

    return swap_axes(_grow_vertically(swap_axes(boxes), [((y0, x0), (y1, x1)) for (x0, y0), (x1, y1) in edges]))


def _find_free_rectangles(wall: Outline, obstacles: Sequence[Outline]) -> list[Box]:
    """Return the free rectangles of ``wall``, chosen greedily in order of decreasing area."""
    extent = Box.from_points(wall)
    cuts = [x for outline in [wall, *obstacles] for x, _ in outline if extent.left <= x <= extent.right]
    if any(min(abs(x1 - x0), abs(y1 - y0)) > GAP for (x0, y0), (x1, y1) in _list_edges([wall, *obstacles])):
        cuts += [extent.left + extent.width * step / _SLOPE_STEPS for step in range(_SLOPE_STEPS)]
    columns = [(left, right) for left, right in pairwise(sorted(cuts)) if right - left > 3 * _TOLERANCE]
    free = [_find_free_spans(wall, obstacles, *column) for column in columns]
    rectangles: list[Box] = []
    while len(rectangles) < _MAX_NEW_WINDOWS:
        box = _find_largest_rectangle(columns, free)
        if box is None:
            break
        rectangles.append(box)
        for index, (left, right) in enumerate(columns):
            if box.left <= left and right <= box.right:
                free[index] = _subtract_span(free[index], (box.bottom, box.top))
    return rectangles


def _find_free_spans(wall: Outline, obstacles: Sequence[Outline], left: float, right: float) -> list[Span]:
    """Return the height intervals that are free from ``left`` to ``right``. No vertex may lie between the two."""

    def find_crossings(outline: Outline) -> list[Span]:
        return sorted(filter(None, (_clip_edge_heights(edge, left, right) for edge in _list_edges([outline]))), key=sum)

    edges = find_crossings(wall)  # from the bottom up, they alternately enter and leave the wall
    spans = [(entering[1], leaving[0]) for entering, leaving in zip(edges[::2], edges[1::2], strict=False)]
    for edges in filter(None, map(find_crossings, obstacles)):
        spans = _subtract_span(spans, (edges[0][0], edges[-1][1]))
    return spans


def _subtract_span(spans: Sequence[Span], occupied: Span) -> list[Span]:
    parts = [part for low, high in spans for part in ((low, min(high, occupied[0])), (max(low, occupied[1]), high))]
    return [(low, high) for low, high in parts if high - low >= _MIN_NEW_WINDOW_SIZE]


def _find_largest_rectangle(columns: Sequence[Span], free: Sequence[Sequence[Span]]) -> Box | None:
    best, best_area = None, 0.0
    for first, (left, _) in enumerate(columns):
        spans = [(-math.inf, math.inf)]
        for (_, right), next_spans in zip(columns[first:], free[first:], strict=True):
            shared = [(max(a[0], b[0]), min(a[1], b[1])) for a in spans for b in next_spans]
            spans = [(low, high) for low, high in shared if high - low >= _MIN_NEW_WINDOW_SIZE]
            if not spans:
                break
            for low, high in spans:
                area = (right - left) * (high - low)
                # The margin keeps a rounding error from choosing between two equal rectangles.
                if right - left >= _MIN_NEW_WINDOW_SIZE and area > best_area + 1e-6:
                    best, best_area = Box(left, low, right, high), area
    return best
