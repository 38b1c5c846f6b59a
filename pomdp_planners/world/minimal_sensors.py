"""This module describes a robot's sensors when it has no laser (Grady et al. 2015, V-C)."""

from __future__ import annotations

import math
from dataclasses import dataclass

import numpy as np

from pomdp_planners.numerics.arrays import Floats
from pomdp_planners.numerics.kernels import kernel
from pomdp_planners.options import Options, option
from pomdp_planners.world.drivable import DrivableSpace
from pomdp_planners.world.floor_plan import find_rooms
from pomdp_planners.world.segments import squared_distance

FRAME_DEPTH = 0.1  # m to each side of a door's line in which its frame is seen
WIDEST_DOOR = 1.6  # m; a wider opening has no frame
GOAL_SHARE = 0.8  # of the goal tolerance, within which the goal is seen


@dataclass(frozen=True, kw_only=True)
class MinimalSpec(Options):
    """These options describe the minimal sensors. Noises are standard deviations."""

    proximity_range: float = option(0.25, "A sensor fires this far from the rim, m", 0.02, 2)
    proximity_noise: float = option(0.1, "Error of a sensor's range, as a share of it", 0, 0.5)
    goal_detector: bool = option(True, "Goals bear a mark; without one, only dock can end", 0, 1)
    compass_noise: float = option(0.1, "Error of each compass reading, rad", 0.001, 1)
    compass_bias: float = option(0.05, "Steady error of the compass, rad", 0, 0.5)


def door_frames(space: DrivableSpace) -> Floats:
    """Return the ends (n, 2, 2) of the openings that are narrow enough to have a frame."""
    doors = [door.ends for door in find_rooms(space).doors if math.dist(*door.ends) < WIDEST_DOOR]
    return np.array(doors, float).reshape(-1, 2, 2)


@kernel
def frame_distance(frames: Floats, x: float, y: float) -> float:
    """Return the distance from a point to the nearest line across a door's frame."""
    least = 1e6
    for i in range(len(frames)):
        least = min(least, squared_distance(frames[i], 0, x, y))
    return math.sqrt(least)
