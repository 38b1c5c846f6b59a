"""What RViz shows of a search: each room's probability, the person, and a controller's ring."""

from __future__ import annotations

import numpy as np
from visualization_msgs.msg import Marker, MarkerArray

from pomdp_planners.plots import palette
from pomdp_planners.policies.controller import Controller
from pomdp_planners.ros.display.shapes import arrows, ball, label
from pomdp_planners.tasks.search.controller import SearchController
from pomdp_planners.tasks.search.model import OBSERVATIONS

LEAST_EDGE = 0.2
NODE_SPACING = 1.2  # m, round the ring


def search_markers(searcher: SearchController, frame: str) -> MarkerArray:
    floor, markers = searcher.plan.survey.floor, []
    for room, chance in enumerate(searcher.person.rooms.tolist()):
        x, y = floor.points[floor.room == room].mean(axis=0) - (0, 0.5)
        disc = ball(frame, "probability", (x, y), 0.05 + 1.5 * chance**0.5, palette.BELIEF)
        disc.scale.z, disc.color.a = 0.02, 0.5
        markers += [disc, label(frame, "percent", (x, y), f"{chance:.0%}", 0.25)]
        markers[-1].id = markers[-2].id = room
    if searcher.sighting:
        markers.append(ball(frame, "person", searcher.sighting[1:], 0.4, palette.GOAL))
    if isinstance(searcher.plan.policy, Controller):
        markers += _ring(searcher, searcher.plan.policy, frame)
    return MarkerArray(markers=markers)


def _ring(searcher: SearchController, controller: Controller, frame: str) -> list[Marker]:
    """Beside the map. Each observation's edges are a namespace, with a colour and a key."""
    floor, count, markers = searcher.plan.survey.floor, len(controller), []
    radius, angles = (
        max(1.5, NODE_SPACING * count / (2 * np.pi)),
        2 * np.pi * np.arange(count) / count,
    )
    centre = np.array([floor.points[:, 0].max() + radius + 3, floor.points[:, 1].mean()])
    outwards = np.column_stack([np.sin(angles), np.cos(angles)])
    places = centre + radius * outwards
    for node, chances in enumerate(controller.actions):
        colour = palette.START if node == searcher.selector.node else palette.POLICY
        text = floor.names[chances.argmax()] + f" {chances.max():.0%}" * bool(chances.max() < 0.95)
        markers += [
            ball(frame, "nodes", places[node], 0.45, colour),
            label(frame, "actions", places[node] + 0.8 * outwards[node], text, 0.22),
        ]
        markers[-1].id = markers[-2].id = node
    for seen, colour in enumerate((palette.PATH, palette.REVERSE)):  # a find ends the search
        tails, heads = np.nonzero(controller.all_edges[:, seen] >= LEAST_EDGE)
        starts, ends = places[tails], places[heads]
        starts += (tails == heads)[:, None] * -0.9 * outwards[tails]  # a loop points at its node
        way = (ends - starts) / np.hypot(*(ends - starts).T)[:, None]
        aside = 0.05 * (1 + seen) * way[:, ::-1] * (1, -1)
        space = f"after {OBSERVATIONS[seen]}"
        edges = arrows(
            frame, space, starts + 0.25 * way + aside, ends - 0.25 * way + aside, 0.2, 0.03, colour
        )
        key = label(frame, space, centre - (0, radius + 1.5 + 0.4 * seen), space, 0.25, colour)
        key.id = 1
        markers += [edges, key]
    return markers
