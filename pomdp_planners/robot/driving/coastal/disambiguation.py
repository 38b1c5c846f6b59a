"""This module finds where to drive so that the scans tell the belief's hypotheses apart.

It looks one step ahead: drive to a place, see, and go on by the policy from wherever the robot then
turns out to be. This is the active localisation of Fox, Burgard and Thrun (1998), with the time to
the goal as its cost.
"""

from __future__ import annotations

import math

import numpy as np
from scipy.sparse.csgraph import dijkstra

from pomdp_planners.numerics.arrays import Floats
from pomdp_planners.robot.driving.coastal.sensing import RELIABLE
from pomdp_planners.robot.driving.coastal.solver import CoastalPolicy
from pomdp_planners.robot.driving.lattice import lattice_graph
from pomdp_planners.robot.driving.policy import SolvedMap
from pomdp_planners.robot.signals import Hypothesis, PoseBelief, is_near
from pomdp_planners.world.rays import cast_rays

UNSURE, NEGLIGIBLE = 0.1, 0.02  # the weight elsewhere that is worth a look, and of one hypothesis
MOST_HYPOTHESES, MOST_PLACES = 6, 500
STRIDE = 3  # squares of the lattice between two places that are tried
RAYS, APART, DIFFERENT = 36, 0.4, 0.1  # scans differ if this share of the rays are so many m apart
ARRIVED, LOOKED = 0.8, 1.5  # m from a place at which it has been looked from, and is not again
MOST_LOOKS = 3


class Disambiguation:
    """This plans the looks of one drive, for a laser of a `reach`, and counts them in `looks`."""

    def __init__(self, reach: float) -> None:
        self._reach = RELIABLE * reach
        self._tried: list[Floats] = []

    @property
    def looks(self) -> int:
        """This is the number of places that it has reached to no avail."""
        return len(self._tried)

    def way(
        self, solved: SolvedMap, policy: CoastalPolicy, belief: PoseBelief, state: int
    ) -> tuple[Floats, float] | None:
        """Return the way (n, 2) from a state to the best place, and the seconds to the goal by it.

        Places are as the first hypothesis has them. There is none if no look would help.
        """
        rivals = distinct(belief)
        weights = np.array([each.weight for each in rivals])
        if self.looks >= MOST_LOOKS or 1 - weights.max() / weights.sum() < UNSURE:
            return None
        weights, points, lattice = weights / weights.sum(), policy.graph.points, solved.lattice
        moves = lattice_graph(policy.graph.neighbours, policy.graph.seconds)
        seconds, before = dijkstra(moves, indices=state, return_predecessors=True)
        usable = ~(lattice.squares[policy.states] % STRIDE).any(axis=1) & np.isfinite(seconds)
        for place in self._tried:
            usable &= np.hypot(*(points - place).T) > LOOKED
        if not len(places := np.flatnonzero(usable)):
            return None
        places = places[np.argsort(seconds[places])[:MOST_PLACES]]
        costs, scans = seconds[places], []
        for weight, (_, pose, _) in zip(weights, rivals, strict=True):
            shift = pose.compose(belief.pose.inverse())
            there = shift.apply(points[places])
            states = policy.numbers(lattice.state_at.at(there, outside=0))
            costs += weight * np.where(states < 0, policy.seconds.max(), policy.seconds[states])
            angles = shift.yaw + np.arange(RAYS) * math.tau / RAYS
            scans.append(
                np.minimum(cast_rays(solved.grid, there, angles, self._reach), self._reach)
            )
        ranges = np.array(scans)
        alike = (np.abs(ranges[:, None] - ranges) > APART).mean(axis=3) < DIFFERENT
        confusion = np.einsum("i,j,ijp->p", weights, weights, alike) - weights @ weights
        best = int((costs + policy.stakes.wrong_stop * confusion).argmin())
        if confusion[best] > 0.9 * (1 - weights @ weights):
            return None
        way = [end := int(places[best])]
        if math.dist(points[end], points[state]) < ARRIVED:
            self._tried.append(points[end])
            return self.way(solved, policy, belief, state)
        while way[-1] != state:
            way.append(before[way[-1]])
        return points[way[::-1]], float(seconds[end] + policy.seconds[end])


def distinct(belief: PoseBelief) -> list[Hypothesis]:
    """Return the first hypothesis and the heaviest elsewhere, each with the weight near it."""
    found: list[Hypothesis] = []
    for each in belief.hypotheses:
        same = next((i for i, other in enumerate(found) if is_near(each.pose, other.pose)), None)
        if same is not None:
            found[same] = found[same]._replace(weight=found[same].weight + each.weight)
        elif not found or (each.weight > NEGLIGIBLE and len(found) < MOST_HYPOTHESES):
            found.append(each)
    return found
