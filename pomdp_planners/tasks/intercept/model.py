"""This module models a pursuit by the person's position less the robot's. It needs no map."""

from __future__ import annotations

import numpy as np

from pomdp_planners.models.mixture.gaussians import Mixture, even_cover
from pomdp_planners.models.mixture.model import MixtureModel
from pomdp_planners.models.mixture.softmax import COMPASS, Softmax, compass
from pomdp_planners.robot.people.target_options import TargetOptions
from pomdp_planners.world.detector import DetectorSpec
from pomdp_planners.world.robot_spec import RobotSpec

EXTENT = 8.0  # m, to each side
STEP = 1.0  # m
HEADINGS = compass(len(COMPASS))


def pursuit(robot: RobotSpec, detector: DetectorSpec, target: TargetOptions) -> MixtureModel:
    """Return the model in which the robot steps along one of eight headings.

    It sees the target's bearing if in range. A sensor class holds the points nearest its centre.
    """
    sight = min(max(detector.range, 1.5), 0.6 * EXTENT)
    centres = np.vstack([[0, 0], 0.6 * sight * HEADINGS[::2], 1.3 * sight * HEADINGS[::2]])
    steepness = 4.0 / sight
    labels = ["near", *COMPASS[::2], *["nothing"] * 4]
    sensor = Softmax(steepness * centres, -steepness * np.sum(centres**2, axis=1) / 2, labels)
    spread = min(target.diffusion * STEP / robot.max_speed, 4.0) + 0.02
    corner = np.full(2, EXTENT)
    return MixtureModel(
        shifts=-STEP * HEADINGS,
        noise=spread * np.eye(2),
        sensor=sensor,
        reward=[Mixture([10], [STEP * way], target.reach**2 * np.eye(2)) for way in HEADINGS],
        start=even_cover(-corner, corner, (4, 4)),
        low=-corner,
        high=corner,
        discount=0.92,
        action_names=COMPASS,
    )
