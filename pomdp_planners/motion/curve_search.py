"""This module finds a path of whole curves: TRRT's vertices, and then shortcuts between them."""

from __future__ import annotations

from collections.abc import Sequence
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from pomdp_planners.motion.corridor import CUSP_SECONDS, Corridor
from pomdp_planners.motion.curves import Curves
from pomdp_planners.motion.path import Path
from pomdp_planners.motion.trrt import Trrt
from pomdp_planners.world.geometry import Pose

SKIP = 6  # a shortcut passes over fewer vertices than this
ATTEMPTS = 3


class _Candidate(NamedTuple):
    seconds: float
    poses: tuple[Pose, ...]


def good_seconds(corridor: Corridor) -> float:
    """Return the time of a path that is little slower than the route, and so good enough."""
    return 1.15 * corridor.seconds(Path(corridor.route)) + 0.5


class CurveSearch:
    """A `CurveSearch` plans on one kind of curves. It is not thread-safe."""

    def __init__(self, curves: Curves, iterations: int) -> None:
        self._curves, self._trrt, self._iterations = curves, Trrt(curves), iterations

    def plan(
        self,
        corridor: Corridor,
        goals: Sequence[tuple[Pose, float]],
        direction: int,
        effort: int,
        rng: np.random.Generator,
    ) -> Path | None:
        """Return the quickest path to one of the poses, each of which has its extra seconds."""
        candidates = [
            _Candidate(found.seconds + extra, found.poses)
            for goal, extra in goals
            if (found := self._search(corridor, goal, direction, effort, rng))
        ]
        if not candidates:
            return None
        curves = [self._curves.between(a, b).poses for a, b in pairwise(min(candidates).poses)]
        return Path(np.concatenate([[corridor.start], *curves]))

    def _search(
        self, corridor: Corridor, goal: Pose, direction: int, effort: int, rng: np.random.Generator
    ) -> _Candidate | None:
        """Search again while the best candidate is much slower than the route itself."""
        good, best = good_seconds(corridor), None
        for attempt in range(ATTEMPTS):
            vertices = self._trrt.search(
                corridor, goal, effort * self._iterations, rng, scattered=attempt > 0
            )
            if vertices is None:
                break
            found = self._shortcut(corridor, vertices, direction)
            best = min(best or found, found)
            if best.seconds < good:
                break
        return best

    def _shortcut(self, corridor: Corridor, vertices: list[Pose], direction: int) -> _Candidate:
        """Find the quickest path through some of the vertices, by dynamic programming."""
        candidates: list[dict[int, _Candidate]] = [{} for _ in vertices]  # by direction of arrival
        candidates[0][direction] = _Candidate(0.0, (vertices[0],))
        for last in range(1, len(vertices)):
            for first in range(max(0, last - SKIP), last):
                a, b = vertices[first], vertices[last]
                if first < last - 1 and not self._curves.is_clear(a, b, corridor):
                    continue
                curve = self._curves.between(a, b, corridor.turning_radius / 4)
                seconds = corridor.seconds(curve)
                for arrival, found in candidates[first].items():
                    leaving, ending = curve.direction[[0, -1]] if curve.length else [arrival] * 2
                    total = found.seconds + seconds + CUSP_SECONDS * (arrival == -leaving != 0)
                    longer = _Candidate(total, (*found.poses, b))
                    candidates[last][ending] = min(candidates[last].get(ending, longer), longer)
        return min(candidates[-1].values())
