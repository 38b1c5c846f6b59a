"""This module feeds a search with detections, and shows its belief and its controller in RViz."""

from __future__ import annotations

from typing import Any

import numpy as np
from visualization_msgs.msg import Marker, MarkerArray

from pomdp_planners.errors import ErrorCode
from pomdp_planners.plots import palette
from pomdp_planners.policies.controller import Controller
from pomdp_planners.robot.control import Outcome
from pomdp_planners.ros.detector_link import DetectorLink
from pomdp_planners.ros.display.shapes import arrows, ball, label
from pomdp_planners.ros.node import PlannerNode
from pomdp_planners.ros.tasks import TaskTopics
from pomdp_planners.tasks.search.by_views import SearchByViews
from pomdp_planners.tasks.search.controller import SearchController

MARKER_SECONDS = 1.0
LEAST_EDGE = 0.2
NODE_SPACING = 1.2  # m, round the ring


class SearchTopics(TaskTopics):
    """A search reads `detections`, and shows each room's probability and a controller's graph."""

    has_markers = True
    _shown = 0.0

    def subscribe(self, node: PlannerNode) -> list[Any]:
        self._detector = DetectorLink(node, self.transforms, self.task.frames.add)
        return [self._detector.subscription]

    def markers(self, now: float) -> MarkerArray | None:
        if now - self._shown < MARKER_SECONDS:
            return None
        self._shown = now
        return _belief(self.task.controller, self.frame)

    def explain(self, outcome: Outcome) -> str:
        silent = outcome.code == ErrorCode.NO_DETECTIONS
        return self._detector.fault if silent and self._detector.fault else outcome.message


def _belief(search: SearchController, frame: str) -> MarkerArray:
    floor, markers = search.plan.visibility.floor, []
    for room, chance in enumerate(search.person.rooms.tolist()):
        points = floor.points[floor.room == room]  # a ring of corridors does not hold its mean
        x, y = points[np.hypot(*(points - points.mean(axis=0)).T).argmin()] - (0, 0.5)
        disc = ball(frame, "probability", (x, y), 0.05 + 1.5 * chance**0.5, palette.BELIEF)
        disc.scale.z, disc.color.a = 0.02, 0.5
        markers += [disc, label(frame, "percent", (x, y), f"{chance:.0%}", 0.25)]
        markers[-1].id = markers[-2].id = room
    if search.sighting:
        markers.append(ball(frame, "person", search.sighting[1:], 0.4, palette.GOAL))
    if isinstance(search, SearchByViews) and len(views := search.selector.views):
        ends = views[:, :2] + 0.5 * np.column_stack([np.cos(views[:, 2]), np.sin(views[:, 2])])
        markers.append(arrows(frame, "views", views[:, :2], ends, 0.15, 0.04, palette.POLICY))
    if isinstance(search.plan.policy, Controller):
        markers += _ring(search, search.plan.policy, frame)
    return MarkerArray(markers=markers)


def _ring(search: SearchController, controller: Controller, frame: str) -> list[Marker]:
    """Draw a controller beside the map. Each observation's edges have a namespace and a colour."""
    floor, count, markers = search.plan.visibility.floor, len(controller), []
    radius = max(1.5, NODE_SPACING * count / (2 * np.pi))
    angles = 2 * np.pi * np.arange(count) / count
    centre = np.array([floor.points[:, 0].max() + radius + 3, floor.points[:, 1].mean()])
    outwards = np.column_stack([np.sin(angles), np.cos(angles)])
    places = centre + radius * outwards
    for node, chances in enumerate(controller.actions):
        colour = palette.START if node == search.node else palette.POLICY
        text = floor.piece_names[chances.argmax()]
        if chances.max() < 0.95:
            text += f" {chances.max():.0%}"
        markers += [
            ball(frame, "nodes", places[node], 0.45, colour),
            label(frame, "actions", places[node] + 0.8 * outwards[node], text, 0.22),
        ]
        markers[-1].id = markers[-2].id = node
    for seen, colour in enumerate((palette.PATH, palette.REVERSE)):  # the third ends the task
        tails, heads = np.nonzero(controller.all_edges[:, seen] >= LEAST_EDGE)
        starts, ends = places[tails], places[heads]
        starts += (tails == heads)[:, None] * -0.9 * outwards[tails]  # a loop points at its node
        way = (ends - starts) / np.hypot(*(ends - starts).T)[:, None]
        aside = 0.05 * (1 + seen) * way[:, ::-1] * (1, -1)
        space = f"after {search.plan.observations[seen]}"
        edges = arrows(
            frame, space, starts + 0.25 * way + aside, ends - 0.25 * way + aside, 0.2, 0.03, colour
        )
        key = label(frame, space, centre - (0, radius + 1.5 + 0.4 * seen), space, 0.25, colour)
        key.id = 1
        markers += [edges, key]
    return markers


TOPICS = SearchTopics
