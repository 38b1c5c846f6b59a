"""This module is the planar navigation of Erez and Smart (2010, section 7.1), with our numbers."""

from __future__ import annotations

import numpy as np

from pomdp_planners.models.differentiable import DifferentiableModel, continuation
from pomdp_planners.numerics.arrays import Floats, Ints

SIZE, ROUNDING = np.array([10.0, 9.0]), 2.0  # the room, and its corners' radius
START, TARGET = np.array([1.6, 7.0]), np.array([6.0, 0.0])
OBSTACLES = {  # with the second, the corner cannot be cut
    "straight": np.array([(3.2, 5.2), (4.6, 3.6), (6.2, 2.4)]),
    "corner": np.array([(3.2, 5.2), (2.8, 3.8), (2.3, 2.7), (1.6, 1.6), (2.9, 2.0), (4.6, 2.2)]),
}
START_DEVIATION, NOISE, SENSOR_NOISE = 0.45, 0.02, 100.0  # the last two of a step and a reading
WIDTH, COLLISION_COST, EFFORT, MISS_COST = 0.45, 3.0, 0.5, 30.0
STEPS, FASTEST = 36, 0.8


class PlanarNavigation(DifferentiableModel):
    """A blind robot steps to a target in a room, whose walls can stop it and so tell it its place.

    `scene` is "straight" or "corner".
    """

    def __init__(self, scene: str = "straight", horizon: int = STEPS) -> None:
        self.obstacles, self._pace = OBSTACLES[scene], horizon / STEPS
        super().__init__(
            dynamics=np.add,
            dynamics_jacobian=np.eye(2),
            motion_noise=NOISE**2 / self._pace * np.eye(2),
            observation=np.positive,
            observation_jacobian=np.eye(2),
            observation_noise=SENSOR_NOISE**2 * np.eye(2),
            constraint=room_left,
            constraint_gradient=_inwards,
            reward=self._reward,
            expected_reward=self._expected,
            final_reward=_final_reward,
            expected_final_reward=_final_reward,
            start_mean=START,
            start_covariance=START_DEVIATION**2 * np.eye(2),
            low=[-FASTEST / self._pace] * 2,
            high=[FASTEST / self._pace] * 2,
            horizon=horizon,
            guess=np.tile((TARGET - START) / horizon, (horizon, 1)),
            name=f"planar-navigation {scene}",
        )

    def _reward(self, states: Floats, actions: Floats, times: Ints) -> Floats:
        return self._expected(states, 0 * states, actions, times)

    def _expected(self, means: Floats, variances: Floats, actions: Floats, times: Ints) -> Floats:
        """Obstacles are Gaussian hills. The axes are taken to be uncorrelated."""
        (x, y), (across, up) = means.T, WIDTH**2 + variances.T
        squares = (x - self.obstacles[:, :1]) ** 2 / across + (y - self.obstacles[:, 1:]) ** 2 / up
        hills = WIDTH**2 / np.sqrt(across * up) * np.exp(-squares / 2).sum(axis=0)
        return -COLLISION_COST / self._pace * hills - EFFORT * self._pace * (actions**2 @ (1, 1))


def corner(horizon: int = STEPS) -> DifferentiableModel:
    """Return the corner scene, to be solved after the straight one: its guess hits obstacles."""
    return continuation(lambda scene: PlanarNavigation(scene, horizon), ["straight", "corner"])


def room_left(states: Floats) -> Floats:
    """Return each state's distance to the walls, which is negative beyond them."""
    beyond = np.abs(states - SIZE / 2) - (SIZE / 2 - ROUNDING)
    x, y = np.maximum(beyond, 0).T
    return ROUNDING - np.sqrt(x * x + y * y) - np.minimum(np.maximum(*beyond.T), 0)


def _inwards(states: Floats) -> Floats:
    offsets = SIZE / 2 - states
    beyond = np.abs(offsets) - (SIZE / 2 - ROUNDING)
    normals = np.maximum(beyond, 0) + 1e-12 * (beyond >= beyond[:, ::-1])
    return np.copysign(normals / np.sqrt(normals**2 @ (1, 1))[:, None], offsets)


def _final_reward(means: Floats, variances: Floats | float = 0.0) -> Floats:
    return -MISS_COST * (((means - TARGET) ** 2 + variances) @ (1, 1))
