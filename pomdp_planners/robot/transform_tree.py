"""This module is as much of tf as it takes to find a sensor on a robot."""

from __future__ import annotations

import numpy as np

from pomdp_planners.numerics.arrays import Floats
from pomdp_planners.world.rotations import Quaternion, rigid_transform


class TransformTree:
    """A `TransformTree` keeps the newest transform between each frame and its parent."""

    def __init__(self) -> None:
        self._links: dict[str, tuple[str, tuple[float, float, float], Quaternion]] = {}

    def add(
        self, parent: str, child: str, at: tuple[float, float, float], turn: Quaternion
    ) -> None:
        """Record the position and the rotation of `child` in `parent`."""
        self._links[child.lstrip("/")] = (parent.lstrip("/"), at, turn)

    def find(self, target: str, source: str) -> Floats | None:
        """Return the matrix that takes points of `source` into `target`, if they are joined."""
        from_target = self._ancestors(target)
        for frame, from_source in self._ancestors(source).items():
            if frame in from_target:
                return np.linalg.solve(from_target[frame], from_source)
        return None

    def _ancestors(self, frame: str) -> dict[str, Floats]:
        frame, matrix = frame.lstrip("/"), np.eye(4)
        found: dict[str, Floats] = {frame: matrix}
        while frame in self._links and self._links[frame][0] not in found:
            frame, at, turn = self._links[frame]
            found[frame] = matrix = rigid_transform(at, turn) @ matrix
        return found
