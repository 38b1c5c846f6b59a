"""This module works out how to steer along one stroke of a path, and how fast that can be done."""

from __future__ import annotations

import math

import numpy as np
from scipy.ndimage import uniform_filter1d

from pomdp_planners.numerics.arrays import Floats
from pomdp_planners.world.robot_spec import RobotSpec

SPACING = 0.01  # m
BRAKING = 0.8  # the share of an acceleration limit that planned slowing uses
STEERING = 0.85  # and of the limits on turning, which leaves some for corrections
SPINNING = 0.85  # the share of the turn rate's limit on the spot
CORNERING = 1.5  # sideways acceleration, in limits on acceleration, beyond which tyres slip
EASING_ERROR = 0.003  # m by which easing the steering may move the path
LONGEST_EASING = 0.25  # m


class Profile:
    """A `Profile` covers a stroke, given by distance, heading and speed limit (n,) at its poses.

    The curvature jumps where two arcs meet, and no base can follow that. So it is averaged over a
    short stretch, and the speed is held to what the limits on turning then allow. A car's
    wheels take `swing` seconds from straight ahead to full lock.
    """

    def __init__(
        self, along: Floats, heading: Floats, limits: Floats, robot: RobotSpec, swing: float
    ) -> None:
        count = max(2, math.ceil((along[-1] - along[0]) / SPACING))
        self._along, step = np.linspace(along[0], along[-1], count + 1, retstep=True)
        turns = np.diff(np.interp(self._along, along, heading))
        easing = min(
            math.sqrt(12 * EASING_ERROR * step / (np.abs(turns).max() + 1e-9)), LONGEST_EASING
        )
        turns = uniform_filter1d(turns, min(2 * round(easing / step / 2) + 1, 2 * count + 1))
        self._heading = heading[0] + np.append(0, np.cumsum(turns))
        curvature = np.append(turns, turns[-1]) / step
        bend, change = np.abs(curvature) + 1e-9, np.abs(np.gradient(curvature, step)) + 1e-9
        angular = STEERING * robot.max_turn_acceleration
        self._squared_limits = np.minimum.reduce(
            [
                np.interp(self._along, along, limits) ** 2,
                (STEERING * robot.max_turn_rate / bend) ** 2,
                angular / change,
                CORNERING * robot.max_acceleration / bend,
                (swing * robot.turning_radius * change + 1e-9) ** -2,
            ]
        )
        # On an arc, a change of speed changes the turn rate too.
        self._acceleration = np.minimum(robot.max_acceleration, angular / bend)
        self._shed = np.cumsum(2 * BRAKING * self._acceleration * step)  # speed squared, by braking

    def heading(self, driven: float) -> float:
        """Return the eased heading at a distance along the path."""
        return float(np.interp(driven, self._along, self._heading))

    def acceleration(self, driven: float) -> float:
        """Return how fast the speed may rise at a distance along the path."""
        return float(np.interp(driven, self._along, self._acceleration))

    def speed(self, driven: float, stop: float) -> float:
        """Return the top speed from which to meet each limit ahead, and to stand at `stop`."""
        here, end = np.interp([driven, stop], self._along, self._shed)
        first = max(int(np.searchsorted(self._along, driven)) - 1, 0)
        slowing = self._squared_limits[first:] + np.maximum(self._shed[first:] - here, 0)
        return math.sqrt(max(min(slowing.min(), end - here), 0))
