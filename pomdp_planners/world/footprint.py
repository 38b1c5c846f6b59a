"""This module describes the outline of the robot's body, as seen from above."""

from __future__ import annotations

import re
from itertools import combinations

import numpy as np
from numpy.typing import ArrayLike

from pomdp_planners.errors import InputError
from pomdp_planners.numerics.arrays import Floats
from pomdp_planners.world.geometry import ellipse

NUMBER = r"[-+]?(?:\d+\.?\d*|\.\d+)(?:[eE][-+]?\d+)?"
CORNER = rf"\[({NUMBER}),({NUMBER}),?\]"
MOST_CORNERS = 200
NARROWEST, WIDEST, FARTHEST = 0.06, 4.0, 5.0  # m: across the body, and from its origin


class Footprint:
    """A `Footprint` is all within `rounding` of the polygon `corners` (n, 2), in the base's frame.

    A disc has one corner, at the origin. `outer` is the radius of the circle that it sweeps.
    """

    def __init__(self, corners: ArrayLike, rounding: float = 0.0) -> None:
        self.corners: Floats = np.array(corners, float)
        self.rounding = rounding
        self.outer = float(np.hypot(*self.corners.T).max()) + rounding

    @classmethod
    def parse(cls, text: str) -> Footprint | None:
        """Read a polygon in Nav2's form, such as "[[0.5, 0.4], [-0.5, 0], [0.5, -0.4]]".

        "" and "[]" are none. Raise `InputError` for what cannot be a robot's outline.
        """
        tight = re.sub(r"\s*([][,])\s*", r"\1", text.strip())
        if tight in ("", "[]"):
            return None
        if not re.fullmatch(rf"\[{CORNER}(,{CORNER})*,?\]", tight):
            raise InputError(f"footprint must be a list of corners, [[x, y], ...], not {text}")
        given = [(float(x), float(y)) for x, y in re.findall(CORNER, tight)]
        # A corner given twice running, as where the first closes the ring, counts once.
        corners = [a for a, b in zip(given, [*given[1:], given[0]], strict=True) if a != b]
        if not 3 <= len(corners) <= MOST_CORNERS:
            raise InputError(f"footprint must have 3 to {MOST_CORNERS} corners, not {len(corners)}")
        polygon = cls(corners)
        if fault := polygon._fault():
            raise InputError(f"footprint {fault}")
        return polygon

    @property
    def half_width(self) -> float:
        """This is half the narrowest gap that the body can drive straight through."""
        return round(float(np.ptp(self.corners[:, 1])) / 2 + self.rounding, 9)

    @property
    def is_disc(self) -> bool:
        """This says whether the body is the same at every heading."""
        return len(self.corners) == 1

    @property
    def outline(self) -> Floats:
        """This is the closed line (n, 2) round the body, for drawing."""
        if self.is_disc:
            return ellipse((0, 0), np.eye(2), self.rounding)
        return np.vstack([self.corners, self.corners[:1]])

    def gaps(self, points: ArrayLike) -> Floats:
        """Return the distance (...) from the body to points (..., 2), negative inside it."""
        places = np.asarray(points, float) @ np.array([1, 1j])
        if self.is_disc:
            return np.abs(places) - self.rounding
        starts = self.corners @ np.array([1, 1j])
        edges, offsets = np.roll(starts, -1) - starts, places[..., None] - starts
        distances = np.abs(offsets - (offsets / edges).real.clip(0, 1) * edges).min(axis=-1)
        winding = np.angle(np.roll(offsets, -1, axis=-1) * offsets.conj()).sum(axis=-1)
        return np.where(np.abs(winding) > np.pi, -distances, distances) - self.rounding

    def _fault(self) -> str | None:
        if self.outer > FARTHEST:
            return f"reaches {self.outer:g} m from the base, over {FARTHEST:g}: is it in metres?"
        if not NARROWEST <= (width := 2 * self.half_width) <= WIDEST:
            return f"must be {NARROWEST:g} to {WIDEST:g} m wide, not {width:g}"
        ring = (self.corners @ np.array([1, 1j])).tolist()
        if len(set(ring)) < len(ring):
            return "passes through one corner twice"
        edges = list(zip(ring, [*ring[1:], ring[0]], strict=True))
        if any(_parts(a, b) and _parts(b, a) for a, b in combinations(edges, 2)):
            return "crosses itself: give the corners in their order round the body"
        if abs(sum((a.conjugate() * b).imag for a, b in edges)) / 2 < NARROWEST**2 / 4:
            return "has next to no area: its corners lie on one line"
        if self.gaps((0, 0)) > 1e-9:
            return "must hold the base's origin, (0, 0), about which the robot turns"
        return None


def _parts(edge: tuple[complex, complex], other: tuple[complex, complex]) -> bool:
    """Say whether the line through one edge has the other's ends on opposite sides."""
    first, second = (((end - edge[0]) / (edge[1] - edge[0])).imag for end in other)
    return first * second < -1e-12
