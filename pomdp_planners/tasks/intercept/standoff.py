"""This module keeps a pursuit short of its person, whom the laser may not see."""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np

from pomdp_planners.models.mixture.gaussians import Mixture
from pomdp_planners.robot.safety.braking import REACTION
from pomdp_planners.robot.safety.person import RADIUS
from pomdp_planners.robot.signals import Command
from pomdp_planners.world.geometry import Pose
from pomdp_planners.world.robot_spec import RobotSpec

SPOT, FOUND = 0.8, 0.5  # the target is placed if so many m about the peak hold so much belief
MISSED = 1.0  # s with no placing, after which the target has been missed
STOOD, STILL = 1.5, 0.35  # someone stands who has stayed for so many s within so many m
KEPT_WALKING, KEPT_STANDING = 2.0, 15.0  # s for which the place of someone missed is avoided
ERROR = 0.1  # m of that place
WITHIN = 0.2  # m by which the robot may always come inside the reach


class _Place(NamedTuple):
    x: float
    y: float
    first: float  # when the target was first placed here, and last
    last: float

    @property
    def stood(self) -> bool:
        return self.last - self.first >= STOOD

    def holds(self, now: float) -> bool:
        return now - self.last < (KEPT_STANDING if self.stood else KEPT_WALKING)


class Standoff:
    """A `Standoff` remembers where the target was last placed.

    Missed detections move the belief away from what is in view, so the belief alone would lead the
    robot through someone whom the detector overlooks.
    """

    def __init__(self, robot: RobotSpec, gap: float, reach: float) -> None:
        self._robot = robot
        self._berth = max(min(RADIUS + gap + ERROR, reach - WITHIN - robot.body.outer), RADIUS / 2)
        self._places: list[_Place] = []  # several, as the newest may be a false alarm

    def update(self, now: float, belief: Mixture) -> None:
        """Take a new belief over the target."""
        self._places = [each for each in self._places if each.holds(now)]
        peak = belief.means[belief.weights.argmax()]
        weights = belief.weights * (np.hypot(*(belief.means - peak).T) < SPOT)
        if weights.sum() > FOUND * belief.weights.sum():
            x, y = (weights @ belief.means / weights.sum()).tolist()
            distances = [math.dist((x, y), each[:2]) for each in self._places]
            place = _Place(x, y, now, now)
            if min(distances, default=math.inf) < STILL:
                before = self._places[int(np.argmin(distances))]
                place = before._replace(last=now)
            others = zip(self._places, distances, strict=True)
            self._places = [*(each for each, distance in others if distance > SPOT), place]

    def rings(self, now: float) -> list[tuple[float, float, float]]:
        """Return the x, y and radius of what paths must go round."""
        missed = (each for each in self._places if each.stood and now - each.last > MISSED)
        return [(each.x, each.y, self._berth) for each in missed]

    def limit(self, pose: Pose, command: Command) -> Command:
        """Return the command, or a stop if braking after it would end too near such a place."""
        seconds = REACTION + abs(command.speed) / (2 * self._robot.max_acceleration)
        later = pose.advance(command.speed * seconds, command.turn_rate * seconds)
        places = np.reshape([each[:2] for each in self._places], (-1, 2))
        here, after = (self._robot.body.gaps(at.inverse().apply(places)) for at in (pose, later))
        return Command() if (after < np.minimum(self._berth, here - 1e-6)).any() else command
