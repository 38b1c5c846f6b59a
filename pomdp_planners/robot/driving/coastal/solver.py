"""This module solves the POMDP of a drive with Gaussian beliefs, by point-based backups.

A belief is a state of the lattice and a covariance, as in the augmented MDP of Roy and Thrun
(1999), and observations are the likeliest. The value is the least cost among a state's plans. They
are backed up from the goal in the order of their cost, as in Dijkstra's algorithm, and one is kept
if it is the best for one of a few covariances, as an alpha vector is in Perseus.
"""

from __future__ import annotations

import heapq
import math
from dataclasses import dataclass
from functools import cached_property, partial
from typing import NamedTuple

import numpy as np
from scipy.sparse.csgraph import dijkstra

from pomdp_planners.numerics.arrays import Floats, Ints
from pomdp_planners.numerics.kernels import compiled, kernel
from pomdp_planners.robot.driving.coastal.plans import (
    CERTAIN,
    COLUMNS,
    SECONDS,
    Stakes,
    cost_of,
    prepend_move,
    prepend_scan,
    stop,
)
from pomdp_planners.robot.driving.coastal.sensing import Fixes, LaserModel
from pomdp_planners.robot.driving.lattice import Lattice, lattice_graph
from pomdp_planners.robot.driving.model import local_neighbours
from pomdp_planners.robot.localisation.symmetric import PACKED, read
from pomdp_planners.world.clearance import Clearance

MOST_STATES = 40_000  # the nearest to the goal: 2,500 m² for the default robot
MOST_PLANS = 12  # for each state, on average
GAIN, SHARE = 0.5, 0.05  # a plan is kept if it saves so many seconds, and this share of the risk
STOPPING = 0.04  # m: the deviation that the follower and the map add at the goal
# The deviations of the position and of the yaw for which plans are kept.
DEVIATIONS = ((0.0, 0.0), (0.1, 0.0), (0.25, 0.0), (0.15, 0.12), (0.4, 0.2), (0.9, 0.25))


class Graph(NamedTuple):
    """A `Graph` is the part of a lattice that is solved, numbered anew."""

    points: Floats
    neighbours: Ints
    seconds: Floats


@dataclass(frozen=True, eq=False)
class CoastalPolicy:
    """This policy has plans from the lattice's sorted `states` (S,), which it numbers from 0.

    Plan p begins at `first[p]` and goes on as plan `onwards[p]`, or stops if that is negative.
    The first S plans are the quickest ways from the states.
    """

    states: Ints
    graph: Graph
    fixes: Fixes
    stakes: Stakes
    plans: Floats
    first: Ints
    onwards: Ints

    def numbers(self, states: Ints) -> Ints:
        """Return its numbers for states of the lattice, and -1 for those that it lacks."""
        positions = self.states.searchsorted(states) % len(self.states)
        return np.where(self.states[positions] == states, positions, -1)

    @property
    def seconds(self) -> Floats:
        """These are the times (S,) of the quickest ways."""
        return self.plans[: len(self.states), SECONDS]

    def cost(self, plan: int, covariance: Floats) -> float:
        """Return a plan's expected seconds, risks included, for a pose's covariance (3, 3)."""
        return cost_of(self.plans[plan], tuple(covariance[PACKED].tolist()), self.stakes)

    def best(self, state: int, covariance: Floats) -> int:
        """Return the plan that costs least from a belief."""
        order, starts = self._by_state
        plans = order[starts[state] : starts[state + 1]].tolist()
        return min(plans, key=partial(self.cost, covariance=covariance))

    def would_fix(self, state: int, heading: int, covariance: Floats) -> float:
        """Return the position's variance that a scan should take from a belief's covariance."""
        packed = self.fixes.information[state, heading % self.fixes.axes.shape[1]]
        information = np.zeros((3, 3))
        information[PACKED] = information.T[PACKED] = packed
        after = np.linalg.solve(np.eye(3) + covariance @ information, covariance)
        return float(np.trace((covariance - after)[:2, :2]))

    def steps(self, plan: int) -> Ints:
        """Return a plan, and what is left of it after each move."""
        steps = [plan]
        while (plan := self.onwards.item(plan)) >= 0:
            steps.append(plan)
        return np.array(steps)

    def places(self, plans: Ints) -> Floats:
        """Return where (n, 2) some plans begin."""
        return self.graph.points[self.first[plans]]

    @cached_property
    def _by_state(self) -> tuple[Ints, Ints]:
        order = np.argsort(self.first, kind="stable")
        return order, self.first[order].searchsorted(np.arange(len(self.states) + 1))


def solve_coastal(
    lattice: Lattice,
    walls: Clearance,
    sensor: LaserModel,
    stakes: Stakes,
    goal: Floats,
    horizon: float = math.inf,
) -> CoastalPolicy:
    """Return the policy for a goal, from every state within `horizon` seconds of it."""
    end = int(lattice.state_at.at(goal, outside=0))
    moves = lattice_graph(lattice.neighbours, lattice.seconds)
    seconds, onwards = dijkstra(moves.T, indices=end, return_predecessors=True, limit=horizon)
    order = np.argsort(seconds)[: min(np.isfinite(seconds).sum(), MOST_STATES)]
    states = np.sort(order)
    graph = Graph(
        lattice.points[states], local_neighbours(lattice, states), lattice.seconds[states]
    )
    graph.points[states.searchsorted(end)] = goal
    fixes = sensor.fixes(walls, graph.points, lattice.state_at.origin.yaw)
    room = MOST_PLANS * len(states) + 1
    plans, first, links = np.empty((room, COLUMNS)), np.arange(room), np.full(room, -1)
    links[: len(states)] = np.where(states == end, -1, states.searchsorted(onwards[states]))
    variances = np.square(DEVIATIONS)
    beliefs = np.zeros((len(variances), 6))
    beliefs[:, [0, 3, 5]] = variances[:, [0, 0, 1]]
    count = _solve(graph, fixes, stakes, beliefs, states.searchsorted(order), plans, first, links)
    return CoastalPolicy(states, graph, fixes, stakes, plans[:count], first[:count], links[:count])


@partial(compiled, nogil=True)
def _solve(
    graph: Graph,
    fixes: Fixes,
    stakes: Stakes,
    beliefs: Floats,
    order: Ints,
    plans: Floats,
    first: Ints,
    onwards: Ints,
) -> int:
    """Fill in the quickest plans, in `order`; then add the others, and return the number of all."""
    count, costs = len(order), np.empty(len(beliefs))
    least = np.full((count, len(beliefs)), np.inf)
    for state in order:
        _back_up(graph, fixes, stakes, plans, first, state, onwards[state], plans[state])
        _improves(plans[state], beliefs, stakes, least[state], costs)
        least[state] = costs
    queue = [(0.0, plan, -1) for plan in range(count)]  # those without a state are kept already
    while queue and count < len(plans):
        _, plan, state = heapq.heappop(queue)
        if state >= 0:
            _back_up(graph, fixes, stakes, plans, first, state, plan, plans[count])
            if not _improves(plans[count], beliefs, stakes, least[state], costs):
                continue
            for k in range(len(costs)):
                least[state, k] = min(least[state, k], costs[k])
            first[count], onwards[count], plan, count = state, plan, count, count + 1
        for before in graph.neighbours[first[plan]]:
            if before >= 0 and count < len(plans):
                _back_up(graph, fixes, stakes, plans, first, before, plan, plans[count])
                if _improves(plans[count], beliefs, stakes, least[before], costs):
                    heapq.heappush(queue, (costs[0], plan, before))
    return count


@kernel
def _back_up(
    graph: Graph,
    fixes: Fixes,
    stakes: Stakes,
    plans: Floats,
    first: Ints,
    state: int,
    rest: int,
    plan: Floats,
) -> None:
    """Write the plan that scans at a state, and then moves on as the plan `rest`, or stops."""
    move, metres = 0, 0.0
    if rest < 0:
        stop(plan, STOPPING**2)
    else:
        for column in range(COLUMNS):
            plan[column] = plans[rest, column]
        seconds, end = math.inf, first[rest]
        for each in range(graph.neighbours.shape[1]):
            if graph.neighbours[state, each] == end:
                move, seconds = each, graph.seconds[state, each]
        dx = graph.points[end, 0] - graph.points[state, 0]
        dy = graph.points[end, 1] - graph.points[state, 1]
        prepend_move(plan, dx, dy, seconds, stakes)
        metres = math.sqrt(dx * dx + dy * dy)
    look = move % fixes.axes.shape[1]
    axes, margin = fixes.axes[state, look], fixes.margin[state, look]
    prepend_scan(plan, read(fixes.information[state, look], 0), axes, margin, metres, stakes)


@kernel
def _improves(plan: Floats, beliefs: Floats, stakes: Stakes, least: Floats, costs: Floats) -> bool:
    """Write a plan's cost for each belief that it might suit, and say whether it suits any."""
    improves = False
    for k in range(len(beliefs)):
        costs[k] = plan[CERTAIN] if k == 0 else costs[0]
        if costs[k] < least[k]:
            costs[k] = cost_of(plan, read(beliefs[k], 0), stakes)
            improves |= costs[k] + GAIN + SHARE * (costs[k] - plan[SECONDS]) < least[k]
    return improves
