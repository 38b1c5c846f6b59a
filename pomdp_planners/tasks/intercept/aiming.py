"""This module turns a belief over the target into a point to drive at.

The policy was solved on an open floor. So the belief is unfolded for it: each component is put at
the length of the way there, in the direction in which that way begins.
"""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np
from scipy.spatial import KDTree
from scipy.special import ndtr

from pomdp_planners.models.mixture.gaussians import Mixture
from pomdp_planners.models.mixture.softmax import COMPASS
from pomdp_planners.models.mixture.stack import Stack
from pomdp_planners.numerics.arrays import Floats
from pomdp_planners.policies.mixture import MixturePolicy
from pomdp_planners.robot.people.reachable_floor import ReachableFloor
from pomdp_planners.tasks.intercept.model import EXTENT, HEADINGS
from pomdp_planners.world.geometry import Pose
from pomdp_planners.world.robot_spec import RobotSpec

FIRST_LEG = 1.5  # m of a way that give its direction
TURNING_BACK = 1.5  # m that a way is longer for beginning against the robot's motion
LEAST_WAY = 0.5  # m: nothing nearer is driven at
FOCUS = 5.0  # how strictly the aim must lie along the policy's heading
HORIZON = 10.0  # m over which a component's attraction falls by e


class Aim(NamedTuple):
    """An `Aim` is a `point` of the floor, the `way` (n, 2) there, and the action that chose it."""

    point: int
    way: Floats
    action: str


class UnfoldedBelief:
    """This is the belief as seen from a robot that moves in the `direction` 1, -1 or 0."""

    def __init__(
        self,
        floor: ReachableFloor,
        tree: KDTree,
        robot: RobotSpec,
        pose: Pose,
        direction: int,
        belief: Mixture,
    ) -> None:
        self._floor, self._belief = floor, belief
        seconds, self._before = floor.paths_from(int(tree.query(pose[:2])[1]))
        lengths, self._nearest = seconds * robot.max_speed, tree.query(belief.means)[1]
        first = np.where(lengths <= FIRST_LEG, np.arange(len(lengths)), self._before)
        for _ in range(len(first).bit_length()):
            first = first[first]
        self._offsets = belief.means - pose[:2]
        self._straight, way = np.hypot(*self._offsets.T) + 1e-9, lengths[self._nearest]
        self._open = way < 1.15 * self._straight + 0.6  # no wall lies between
        legs = floor.points[first[self._nearest]] - pose[:2]
        legs = np.where(self._open[:, None], self._offsets, legs)
        self._bearings = legs / (np.hypot(*legs.T)[:, None] + 1e-9)
        self._far_enough = way >= min(LEAST_WAY, way.max())
        motion = direction * np.array([math.cos(pose.yaw), math.sin(pose.yaw)])
        turning = TURNING_BACK * (abs(direction) - self._bearings @ motion) / 2
        self._lengths = np.where(self._open, self._straight, way) + turning

    def within(self, reach: float) -> tuple[float, Floats]:
        """Return the chance that the target is in reach with no wall between, and where it is."""
        belief, ways = self._belief, self._offsets / self._straight[:, None]
        deviations = np.sqrt(np.einsum("ni,nij,nj->n", ways, belief.covariances, ways)) + 1e-9
        chances = belief.weights * self._open * ndtr((reach - self._straight) / deviations) + 1e-300
        return float(chances.sum()), chances @ belief.means / chances.sum()

    def by_policy(self, policy: MixturePolicy) -> Aim:
        """Aim at the heaviest near component along the heading that the VB policy chooses."""
        belief, half = self._belief, EXTENT / 2
        # Beyond half the model's extent, distances are squeezed into the rest.
        squeezed = EXTENT - half * np.exp(-np.maximum(self._lengths - half, 0) / (2 * half))
        means = np.minimum(self._lengths, squeezed)[:, None] * self._bearings
        unfolded = Stack(belief.weights, means, belief.covariances)
        action = policy.action(Mixture._of(unfolded.take(None)))
        pull = FOCUS * self._bearings @ HEADINGS[action] - self._lengths / HORIZON
        return self._aim(np.log(belief.weights) + pull, COMPASS[action])

    def at_peak(self) -> Aim:
        """Aim at the belief's highest point, as the baseline does."""
        return self._aim(self._belief.density(self._belief.means), "peak")

    def _aim(self, scores: Floats, action: str) -> Aim:
        way = [point := int(self._nearest[np.where(self._far_enough, scores, -np.inf).argmax()])]
        while self._before[way[-1]] >= 0:
            way.append(self._before[way[-1]])
        return Aim(point, self._floor.points[way[::-1]], action)
