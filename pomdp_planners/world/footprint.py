"""This module describes the outline of the robot's body, as seen from above."""

from __future__ import annotations

import re

import numpy as np
from numpy.typing import ArrayLike

from pomdp_planners.errors import InputError
from pomdp_planners.numerics.arrays import Floats

NUMBER = r"[-+]?(?:\d+\.?\d*|\.\d+)(?:[eE][-+]?\d+)?"


class Footprint:
    """A `Footprint` is all within `rounding` of the polygon `corners` (n, 2), in the base's frame.

    A disc has one corner, at the origin. `outer` is the radius of the circle that it sweeps.
    """

    def __init__(self, corners: ArrayLike, rounding: float = 0.0) -> None:
        self.corners: Floats = np.array(corners, float)
        self.rounding = rounding
        self.outer = float(np.hypot(*self.corners.T).max()) + rounding

    @classmethod
    def parse(cls, text: str) -> Footprint:
        """Read a polygon in Nav2's form, such as "[[0.5, 0.4], [-0.5, 0.4], [-0.5, -0.4]]"."""
        pairs = re.findall(rf"\[\s*({NUMBER})\s*,\s*({NUMBER})\s*\]", text)
        if len(pairs) < 3 or len(pairs) != text.count("[") - 1:
            raise InputError(f"footprint must be three or more corners, [[x, y], ...], not {text}")
        return cls(pairs)

    @property
    def is_disc(self) -> bool:
        """This says whether the body is the same at every heading."""
        return len(self.corners) == 1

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
