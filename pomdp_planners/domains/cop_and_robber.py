"""This module holds the pursuits of Burks and Ahmed (2017, II-C and IV), and one of our own."""

from __future__ import annotations

import math

import numpy as np

from pomdp_planners.models.mixture.gaussians import Mixture, even_cover
from pomdp_planners.models.mixture.model import MixtureModel
from pomdp_planners.models.mixture.softmax import Softmax
from pomdp_planners.numerics.arrays import Floats, Ints

MOVES = {"east": (1, 0), "west": (-1, 0), "north": (0, 1), "south": (0, -1), "stay": (0, 0)}


def colinear() -> MixtureModel:
    """Return a pursuit on a line, whose state is the cop's and the robber's places.

    The reward is 3 within 0.5 of the robber, or else -1.
    """

    def exact_reward(states: Floats, _: Ints) -> Floats:
        return np.where(np.abs(states[:, 0] - states[:, 1]) <= 0.5, 3.0, -1.0)

    # Three rows of Gaussians along the diagonal, which together are 4 high and 1 wide.
    along, across = (axis.ravel() for axis in np.meshgrid(np.arange(-1, 7), [-1 / 3, 0, 1 / 3]))
    to_state = np.array([[1, -0.5], [1, 0.5]])
    covariance = to_state @ np.diag([0.65, 0.16]) ** 2 @ to_state.T
    means = np.column_stack([along, across]) @ to_state.T
    near = Mixture(np.full(len(means), 4 / 3), means, covariance)
    sensor = Softmax([[-10], [0], [10]], [-5, 0, -5], ["not detected", "detected", "not detected"])
    return MixtureModel(
        shifts=[(-0.5, 0), (0.5, 0), (0, 0)],
        noise=[np.diag([cop, 0.5]) for cop in (0.01, 0.01, 0)],
        sensor=sensor.of([[-1, 1]]),
        reward=[near] * 3,
        base_reward=-1,
        exact_reward=exact_reward,
        start=even_cover((2.3, 0), (2.7, 5), (1, 5)),
        low=(0, 0),
        high=(5, 5),
        discount=0.95,
        action_names=["left", "right", "stay"],
    )


def search_2d() -> MixtureModel:
    """Return a pursuit by bearings on a plane, whose state is the cop's place less the robber's."""
    shifts = 0.5 * np.array(list(MOVES.values()))
    return MixtureModel(
        shifts=shifts,
        noise=0.25 * np.eye(2),
        sensor=_bearings(),
        reward=[Mixture([10], [-shift], 0.5 * np.eye(2)) for shift in shifts],
        start=even_cover((-10, -10), (10, 10), (4, 4)),
        low=(-10, -10),
        high=(10, 10),
        discount=0.95,
        action_names=MOVES,
    )


def search_4d() -> MixtureModel:
    """Return `search_2d` with the robber's velocity in the state. It drifts and slowly decays."""
    flat, kept, speed = search_2d(), 0.9, 0.3
    shifts = np.pad(flat.shifts, ((0, 0), (0, 2)))
    wide = 100.0  # the reward's variance along the velocity, which makes it all but constant
    covariance = np.diag([0.5, 0.5, wide, wide])
    means, place = np.pad(flat.start.means, ((0, 0), (0, 2))), flat.start.covariances[0, 0, 0]
    return MixtureModel(
        shifts=shifts,
        dynamics=np.kron([[1, -1], [0, kept]], np.eye(2)),
        noise=np.kron(np.diag([0.05, speed**2 * (1 - kept**2)]), np.eye(2)),
        sensor=_bearings().of(np.eye(2, 4)),
        reward=[Mixture([10 * math.tau * wide], [-shift], covariance) for shift in shifts],
        start=Mixture(flat.start.weights, means, np.kron(np.diag([place, speed**2]), np.eye(2))),
        low=(-10, -10, -np.inf, -np.inf),
        high=(10, 10, np.inf, np.inf),
        discount=0.95,
        action_names=MOVES,
    )


def _bearings() -> Softmax:
    return Softmax.bearings(near=1.0, steepness=2.0).of(-np.eye(2))
