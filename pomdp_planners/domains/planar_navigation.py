"""Planar navigation (Erez and Smart 2010, 7.1): a blind robot in a room, which walls can stop.

The paper gives no numbers, so these are ours.
"""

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
SPREAD, NOISE, BLINDNESS = 0.45, 0.02, 100.0  # deviations: at the start, of a step, of a reading
WIDTH, DANGER, EFFORT, MISSING = 0.45, 3.0, 0.5, 30.0
STEPS, FASTEST = 36, 0.8


class PlanarNavigation(DifferentiableModel):
    """An action is a step. `scene` is "straight" or "corner"."""

    def __init__(self, scene: str = "straight", horizon: int = STEPS) -> None:
        self.obstacles, self._pace = OBSTACLES[scene], horizon / STEPS
        super().__init__(
            dynamics=np.add,
            dynamics_jacobian=np.eye(2),
            motion_noise=NOISE**2 / self._pace * np.eye(2),
            observation=np.positive,
            observation_jacobian=np.eye(2),
            observation_noise=BLINDNESS**2 * np.eye(2),
            constraint=room_left,
            constraint_gradient=_inwards,
            reward=self._reward,
            expected_reward=self._expected,
            final_reward=_arrival,
            expected_final_reward=_arrival,
            start_mean=START,
            start_covariance=SPREAD**2 * np.eye(2),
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
        return -DANGER / self._pace * hills - EFFORT * self._pace * (actions**2 @ (1, 1))


def corner() -> DifferentiableModel:
    """By way of the straight wall's plan, since the guess runs through the obstacles."""
    return continuation(PlanarNavigation, ["straight", "corner"])


def room_left(states: Floats) -> Floats:
    """The distance to the walls."""
    beyond = np.abs(states - SIZE / 2) - (SIZE / 2 - ROUNDING)
    x, y = np.maximum(beyond, 0).T
    return ROUNDING - np.sqrt(x * x + y * y) - np.minimum(np.maximum(*beyond.T), 0)


def _inwards(states: Floats) -> Floats:
    offsets = SIZE / 2 - states
    beyond = np.abs(offsets) - (SIZE / 2 - ROUNDING)
    ways = np.maximum(beyond, 0) + 1e-12 * (beyond >= beyond[:, ::-1])
    return np.copysign(ways / np.sqrt(ways**2 @ (1, 1))[:, None], offsets)


def _arrival(means: Floats, variances: Floats | float = 0.0) -> Floats:
    return -MISSING * (((means - TARGET) ** 2 + variances) @ (1, 1))
