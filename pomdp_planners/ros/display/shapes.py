"""This module builds single markers, of forms that RViz accepts."""

from __future__ import annotations

import numpy as np
from geometry_msgs.msg import Vector3
from numpy.typing import ArrayLike
from std_msgs.msg import ColorRGBA, Header
from visualization_msgs.msg import Marker

from pomdp_planners.numerics.arrays import Floats
from pomdp_planners.plots.palette import INK
from pomdp_planners.ros.conversions import point_message
from pomdp_planners.world.geometry import Pose


def plain(
    frame: str, space: str, kind: int, scale: tuple[float, float, float], colour: str
) -> Marker:
    """Return an opaque marker in the namespace `space`, of a colour such as #1456c4."""
    red, green, blue = (value / 255 for value in bytes.fromhex(colour[1:]))
    return Marker(
        header=Header(frame_id=frame),
        ns=space,
        type=kind,
        scale=Vector3(x=scale[0], y=scale[1], z=scale[2]),
        color=ColorRGBA(r=red, g=green, b=blue, a=1.0),
    )


def point_list(
    frame: str,
    space: str,
    kind: int,
    points: Floats,
    scale: tuple[float, float, float],
    colour: str,
) -> Marker:
    """Return a marker made of points (n, 2), or its deletion if they are too few."""
    marker = plain(frame, space, kind, scale, colour)
    marker.points = [point_message(x, y) for x, y in points[:, :2].tolist()]
    if len(points) < (1 if kind == Marker.CUBE_LIST else 2):  # RViz reports these as errors
        marker.action = Marker.DELETE
    return marker


def lines(frame: str, space: str, kind: int, points: Floats, width: float, colour: str) -> Marker:
    """Return a strip or a list of lines, just above the floor."""
    marker = point_list(frame, space, kind, points, (width, 0.0, 0.0), colour)
    marker.pose.position.z = 0.03
    return marker


def arrows(
    frame: str, space: str, tails: Floats, tips: Floats, barb: float, width: float, colour: str
) -> Marker:
    """Return an arrow for each row of (n, 2), in one marker, as RViz is slow with thousands."""
    ways = (tips - tails) / np.maximum(np.hypot(*(tips - tails).T), 1e-9)[:, None]
    barbs = [tips + barb * Pose(yaw=turn).apply(ways) for turn in (2.6, -2.6)]
    strokes = np.stack([tails, tips, tips, barbs[0], tips, barbs[1]], axis=1).reshape(-1, 2)
    return lines(frame, space, Marker.LINE_LIST, strokes, width, colour)


def ball(frame: str, space: str, place: ArrayLike, size: float, colour: str) -> Marker:
    """Return a sphere of this diameter."""
    marker = plain(frame, space, Marker.SPHERE, (size, size, size), colour)
    marker.pose.position = point_message(*np.append(place, 0.1))
    return marker


def label(
    frame: str, space: str, place: ArrayLike, text: str, size: float, colour: str = INK
) -> Marker:
    """Return a text of this height, which faces the viewer."""
    marker = plain(frame, space, Marker.TEXT_VIEW_FACING, (size / 3, size, size), colour)
    marker.text, marker.pose.position = text, point_message(*np.append(place, 0.3))
    return marker
