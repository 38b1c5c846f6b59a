"""This module is the hand-eye coordination of Erez and Smart (2010, section 7.2).

A state is the positions of the eye, two hands, the target and four obstacles. An action is the
velocities of the eye and the hands. But for their equation 17, the numbers are ours.
"""

from __future__ import annotations

import numpy as np

from pomdp_planners.models.differentiable import DifferentiableModel, continuation
from pomdp_planners.numerics.arrays import Floats, Ints

EYE, HANDS, TARGET, OBSTACLES = 0, (1, 2), 3, (4, 5, 6, 7)
PLACES = np.array(
    [(0, 0), (-2, -2), (2, -2), (0, 2), (-1.95, -0.65), (-1.05, -1.15), (0.4, 0.05), (1.3, 0.55)]
)
DEVIATIONS = np.array([0.001, 0.15, 0.15, 0.15, 0.2, 0.2, 0.2, 0.2])  # at the start
NOISES = np.array([0.001, 0.03, 0.03, 0.001, 0.001, 0.001, 0.001, 0.001])  # and of a step
FOVEAS = (10.0, 1.0, 0.3, 0.05)
STEPS, PERIOD = 50, 0.1
SHARPEST = 1e-3  # a reading's least variance
WIDTH, COLLISION_COST, MISS_COST = 0.15, 10.0, 30.0
EFFORTS = np.array([0.002, 0.002, 0.1, 0.1, 0.1, 0.1])


class HandEye(DifferentiableModel):
    """Two hands must reach a target, guided by an eye that is sharp only within its `fovea`."""

    def __init__(self, fovea: float = FOVEAS[-1], horizon: int = STEPS) -> None:
        self.fovea, guess = fovea, np.zeros((horizon, 6))
        guess[:, 2:] = (PLACES[TARGET] - PLACES[list(HANDS)]).ravel() / (horizon * PERIOD)
        super().__init__(
            dynamics=_move,
            dynamics_jacobian=np.ones(16),
            motion_noise=NOISES.repeat(2) ** 2,
            observation=np.positive,
            observation_jacobian=np.ones(16),
            observation_noise=self._observation_noise,
            reward=_reward,
            expected_reward=_expected_reward,
            final_reward=_final_reward,
            expected_final_reward=_final_reward,
            start_mean=PLACES.ravel(),
            start_covariance=DEVIATIONS.repeat(2) ** 2,
            low=[-15.0] * 2 + [-3.0] * 4,
            high=[15.0] * 2 + [3.0] * 4,
            horizon=horizon,
            covariance=np.arange(16).reshape(8, 2).tolist(),
            isotropic=True,
            guess=guess,
            name=f"hand-eye {fovea}",
        )

    def _observation_noise(self, states: Floats, actions: Floats) -> Floats:
        """Return the readings' variances, by equation 17 of Erez and Smart (2010)."""
        squares = (states[:, ::2] - states[:, :1]) ** 2 + (states[:, 1::2] - states[:, 1:2]) ** 2
        saccade = 0.01 * (actions[:, :1] ** 2 + actions[:, 1:2] ** 2)
        return (1 + SHARPEST + saccade - np.exp(squares / (-2 * self.fovea))).repeat(2, axis=1)


def hand_eye(horizon: int = STEPS) -> DifferentiableModel:
    """Return the problem with its narrowest fovea, to be solved by way of the wider ones."""
    return continuation(lambda fovea: HandEye(fovea, horizon), FOVEAS)


def _move(states: Floats, actions: Floats) -> Floats:
    moved = states.copy()
    moved[:, :6] += PERIOD * actions
    return moved


def _reward(states: Floats, actions: Floats, times: Ints) -> Floats:
    return _expected_reward(states, 0 * states, actions, times)


def _expected_reward(means: Floats, variances: Floats, actions: Floats, times: Ints) -> Floats:
    """Obstacles are Gaussian hills."""
    (x, y), own = means.T.reshape(8, 2, -1).swapaxes(0, 1).copy(), variances.T[::2].copy()
    widths = WIDTH**2 + own[1:3, None] + own[4:]
    squares = (x[1:3, None] - x[4:]) ** 2 + (y[1:3, None] - y[4:]) ** 2
    hills = (np.exp(squares / (-2 * widths)) / widths).sum(axis=(0, 1))
    return -COLLISION_COST * WIDTH**2 * hills - actions**2 @ EFFORTS


def _final_reward(means: Floats, variances: Floats | None = None) -> Floats:
    squares = np.sum((means[:, 2:6] - np.tile(means[:, 6:8], 2)) ** 2, axis=1)
    variance = 0 if variances is None else variances[:, 2:8] @ (1, 1, 1, 1, 2, 2)
    return -MISS_COST * (squares + variance)
