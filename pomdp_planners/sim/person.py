"""A person who stays a while and then walks elsewhere, and the detector that looks for them.

The person is not solid, and the laser does not see them.
"""

from __future__ import annotations

import numpy as np

from pomdp_planners.numerics.arrays import Floats
from pomdp_planners.robot.people.reachable_floor import ReachableFloor
from pomdp_planners.sim.base import STEP
from pomdp_planners.world.detector import DetectorSpec
from pomdp_planners.world.floor_plan import Point
from pomdp_planners.world.geometry import Pose
from pomdp_planners.world.grid import OccupancyGrid
from pomdp_planners.world.rays import cast_rays

STEPS_PER_FRAME = 4
FRAME = STEP * STEPS_PER_FRAME
WALKING_SPEED = 0.7  # m/s


class SimulatedPerson:
    """Each place is drawn from `prior` (R,), and so is the first unless `start` gives it."""

    def __init__(
        self,
        floor: ReachableFloor,
        prior: Floats,
        dwell: float,
        rng: np.random.Generator,
        start: Point | None = None,
        speed: float = WALKING_SPEED,
    ) -> None:
        self._speed = speed
        self._floor, self._chances, self._dwell, self._rng = floor, floor.by_spot(prior), dwell, rng
        self.position: Floats = floor.points[self._draw()] if start is None else np.array(start)
        self._way: list[int] = []
        self._wait = rng.exponential(dwell)
        # Someone who is put where the robot cannot go, behind a narrow gap, stays there.
        if np.hypot(*(floor.points[floor.nearest(*self.position)] - self.position)) > 0.5:
            self._wait = np.inf

    def step(self, seconds: float) -> None:
        floor, left = self._floor, self._speed * seconds
        self._wait -= seconds * (not self._way)
        if self._wait <= 0:
            self._wait, before = (
                self._rng.exponential(self._dwell),
                floor.ways_from(floor.nearest(*self.position))[1],
            )
            self._way = [self._draw()]
            while before[self._way[-1]] >= 0:
                self._way.append(int(before[self._way[-1]]))
        while self._way and left > 0:
            offset = floor.points[self._way[-1]] - self.position
            distance = float(np.hypot(*offset))
            self.position = self.position + offset * (1 if distance <= left else left / distance)
            if (left := left - distance) >= 0:
                self._way.pop()

    def _draw(self) -> int:
        return int(self._rng.choice(len(self._chances), p=self._chances))


def detect(
    grid: OccupancyGrid,
    detector: DetectorSpec,
    pose: Pose,
    person: Floats | None,
    rng: np.random.Generator,
) -> Floats:
    """One frame's detections (k, 2), in the base's frame. False ones lie anywhere in view."""
    found = []
    lucky = rng.random() < detector.chance(FRAME)
    if lucky and person is not None and detector.sees(grid, pose, person[None])[0]:
        found.append(pose.inverse().apply(rng.normal(person, detector.noise)))
    for _ in range(rng.poisson(detector.false_alarm_rate * FRAME)):
        bearing = np.radians(detector.field_of_view) * rng.uniform(-0.5, 0.5)
        wall = cast_rays(grid, pose[:2], [pose.yaw + bearing], detector.range)[0, 0]
        distance = min(wall, detector.range) * np.sqrt(rng.random())
        found.append(distance * np.array([np.cos(bearing), np.sin(bearing)]))
    return np.reshape(found, (-1, 2))
