"""This module gives kernels the distance to a line segment."""

from __future__ import annotations

from pomdp_planners.numerics.arrays import Floats
from pomdp_planners.numerics.kernels import inlined


@inlined
def squared_distance(line: Floats, i: int, x: float, y: float) -> float:
    """Return the squared distance to the segment from row `i` to the next of `line` (n, 2+)."""
    dx, dy = line[i + 1, 0] - line[i, 0], line[i + 1, 1] - line[i, 1]
    px, py = x - line[i, 0], y - line[i, 1]
    share = min(max((px * dx + py * dy) / max(dx * dx + dy * dy, 1e-12), 0.0), 1.0)
    return (px - share * dx) ** 2 + (py - share * dy) ** 2
