"""This module chooses the next view at the belief, and gives the navigator the route to it."""

from __future__ import annotations

import math
import time
from abc import abstractmethod
from collections.abc import Callable

import numpy as np
from scipy.sparse.csgraph import dijkstra

from pomdp_planners.models.mixture.gaussians import Mixture
from pomdp_planners.numerics.arrays import Floats, Ints, Mask, fingerprint
from pomdp_planners.robot.context import Context
from pomdp_planners.robot.driving.route_planners import Route, RoutePlanner
from pomdp_planners.robot.signals import PoseBelief
from pomdp_planners.tasks.search.plan import SearchPlan
from pomdp_planners.tasks.search.view_graph import ViewGraph, view_graph
from pomdp_planners.tasks.search.view_sequences import WayFinder, gains_along, gains_at, improve
from pomdp_planners.world.floor_plan import Point
from pomdp_planners.world.geometry import arc_lengths

NODES, FEWEST, MOST = 1_500_000, 32, 150  # a decision searches so many nodes, for so many views
TRIALS, FIRST = 4000, 4  # of a decision; the first has so many times more
AFTERWARDS = 0.35  # rounds of the home that it takes to find a person whom a sequence misses
NEAR = 3.0  # m: views so near the robot are twice as likely to be tried, and nearer ones more
BLOCKED = 0.3  # of that time, for passing an obstacle
MOST_TURN = 2.3  # rad in one leg, beyond which a path might turn the other way
POSES_APART = 13  # of a path, for one node
DOUBT, HOPELESS = 0.4, 5  # a cell's weight after each view that failed to show it; and so many
OVERHEAD = 0.5  # s that the greedy rule adds to each choice, which is about its best
GREEDY = 8  # of its best views are always tried

_newest: dict[str, tuple[ViewGraph, WayFinder]] = {}  # which every search of one floor shares


class ViewSelector(RoutePlanner):
    """This selector decides anew before every leg, for the `weights` (n,) of the floor's points.

    `decision_seconds` leaves out making the model, which the first decision waits for.
    """

    def __init__(self, plan: SearchPlan, context: Context, weights: Callable[[], Floats]) -> None:
        self._plan, self._context, self._weights = plan, context, weights
        self._rng, self._afterwards = context.rng.spawn(1)[0], AFTERWARDS * plan.round_seconds
        self._poses: Floats = plan.visibility.floor.points[:1]  # on the way to the view
        self._start = -1
        self._detours: tuple[bytes, WayFinder] | None = None
        self._unshown = np.zeros(len(plan.visibility.floor.points), int)
        self.decision_seconds: list[float] = []
        self.views: Floats = np.zeros((0, 3))  # the poses that it means to look from

    @property
    def destination(self) -> Point:
        return self._poses[-1, 0], self._poses[-1, 1]

    @property
    def out_of_sight(self) -> Mask:
        """This marks the points (n,) that view after view has failed to show."""
        return self._unshown >= HOPELESS

    def saw(self, in_view: Mask) -> None:
        """Take note of the points (n,) that the detector has truly had in view."""
        self._unshown[in_view] = 0

    def give_up_view(self) -> None:
        """Count what the view would show as out of sight, because the robot cannot get there."""
        self._unshown[self._shown(self._model()[0], self._poses[-1:])] = HOPELESS

    def attend(self, belief: PoseBelief, course: Floats) -> None:
        graph, finder = self._model()
        began, trusted = time.perf_counter(), DOUBT ** (self._unshown - 1).clip(0, HOPELESS)
        weights = np.bincount(graph.cell, self._weights() * trusted + 1e-15).astype(float)
        *coming, start = graph.nodes_at(course[::-POSES_APART][::-1]).tolist()
        for node in [*coming[1:], start] if coming else []:
            cells, chances = graph.shown(node)
            weights[cells] *= 1 - chances
        nodes, views = self._choose(
            graph, self._around(graph, finder), start, weights / weights.sum()
        )
        poses, self.views = graph.poses(np.array(nodes)), graph.poses(views)
        turned = np.abs(np.unwrap(poses[:, 2]) - poses[0, 2]) > MOST_TURN
        turned &= arc_lengths(poses) < self._context.planner.leg_length
        self._poses = poses[: turned.argmax() + 1] if turned.any() else poses
        moved, self._start = start != self._start, start  # or it is only trying again
        if moved and not turned.any() and arc_lengths(poses)[-1] < self._context.planner.leg_length:
            self._unshown[self._shown(graph, poses[-1:])] += 1
        self.decision_seconds.append(time.perf_counter() - began)

    def route(self, position: Mixture, length: float, stage: int | None) -> Route:
        points = np.vstack([position.means[0], self._poses[1:, :2]])
        along = arc_lengths(points)
        points = points[: along.searchsorted(length) + 1]
        ends, seconds = len(points) == len(along), along[-1] / self._context.maps.robot.max_speed
        view = float(self._poses[-1, 2]) if ends else None
        return Route(points, [-1] * len(points), ends, float(seconds), view=view)

    @abstractmethod
    def _choose(
        self, graph: ViewGraph, finder: WayFinder, start: int, weights: Floats
    ) -> tuple[list[int], Ints]:
        """Return the nodes from the start to another that is a view, and all the views in mind."""

    def _model(self) -> tuple[ViewGraph, WayFinder]:
        visibility, space = self._plan.visibility, self._context.maps.space
        parts = visibility.detector, visibility.floor.points, visibility.floor.piece
        key = fingerprint(self._plan.map_fingerprint, space.robot, *parts)
        if (model := _newest.get(key)) is None:
            graph = view_graph(visibility, space)
            _newest.clear()
            model = _newest[key] = graph, WayFinder(graph.moves)
        return model

    def _around(self, graph: ViewGraph, finder: WayFinder) -> WayFinder:
        """Return the finder of ways that keep off obstacles, and off a changed map's walls."""
        robot = self._context.maps.robot
        blocked = self._context.planner.clearance.of(graph.points) < robot.radius
        if not blocked.any():
            return finder
        if self._detours is None or self._detours[0] != blocked.tobytes():
            moves = graph.avoiding(blocked, BLOCKED * self._afterwards)
            self._detours = blocked.tobytes(), WayFinder(moves)
        return self._detours[1]

    def _shown(self, graph: ViewGraph, pose: Floats) -> Mask:
        return np.isin(graph.cell, graph.shown(int(graph.nodes_at(pose)[0]))[0])


class OnlineSelector(ViewSelector):
    """This policy improves a whole sequence of views at each decision, and takes its first."""

    _sequence: Ints = np.zeros(0, int)  # of nodes

    def _choose(
        self, graph: ViewGraph, finder: WayFinder, start: int, weights: Floats
    ) -> tuple[list[int], Ints]:
        kept = self._sequence[self._sequence != start]
        views, rates, _ = _rates(graph, finder, start, weights)
        greedy = views[np.argsort(-rates)[:GREEDY]]
        ways = finder.ways_to(self._candidates(graph, start, weights, np.append(kept, greedy)))
        trials = TRIALS if len(self._sequence) else FIRST * TRIALS
        sequence = ways.views.searchsorted(kept).tolist()
        sequence, _ = improve(
            sequence, start, ways, graph.sight, weights, self._afterwards, trials, self._rng
        )
        self._sequence = ways.views[sequence]
        return ways.nodes(start, sequence[0]), self._sequence

    def _candidates(self, graph: ViewGraph, start: int, weights: Floats, kept: Ints) -> Ints:
        """Return the sorted views to try: those of the last sequence, and others by their gain."""
        views, gains = graph.views[graph.views != start], np.empty(len(graph.views))
        gains_at(views, graph.sight, weights, gains)
        metres = np.hypot(*(graph.poses(views) - graph.poses(np.array([start])))[:, :2].T)
        chances = (gains[: len(views)] + 1e-12) * (1 + (2 * NEAR / (metres + NEAR)) ** 4)
        keys = np.log(chances) + self._rng.gumbel(size=len(views))
        keys[np.isin(views, kept)] = math.inf
        count = min(max(NODES // graph.moves.shape[0], FEWEST), MOST)
        return np.sort(views[np.argsort(-keys)[:count]])


class RateSelector(ViewSelector):
    """This rival takes the view with most probability a second, the way there included."""

    def _choose(
        self, graph: ViewGraph, finder: WayFinder, start: int, weights: Floats
    ) -> tuple[list[int], Ints]:
        views, rates, before = _rates(graph, finder, start, weights)
        nodes = [int(views[rates.argmax()])]
        while nodes[-1] != start:
            nodes.append(int(before[nodes[-1]]))
        return nodes[::-1], np.array(nodes[:1])


def _rates(
    graph: ViewGraph, finder: WayFinder, start: int, weights: Floats
) -> tuple[Ints, Floats, Ints]:
    """Return the other views, each one's probability a second, and the predecessors on the ways."""
    seconds, before = dijkstra(finder.moves, indices=start, return_predecessors=True)
    views = graph.views[graph.views != start]
    gains = np.empty(len(views))
    gains_along(views, before, graph.sight, weights, np.empty_like(weights), gains)
    return views, gains / (seconds[views] + OVERHEAD), before
