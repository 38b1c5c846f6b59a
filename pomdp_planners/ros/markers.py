"""What RViz shows. Each array replaces the last on its topic, by namespace."""

from __future__ import annotations

import numpy as np
from geometry_msgs.msg import Vector3
from std_msgs.msg import ColorRGBA, Header
from visualization_msgs.msg import Marker, MarkerArray

from pomdp_planners.arrays import Floats
from pomdp_planners.plots import palette
from pomdp_planners.robot.signals import PoseBelief
from pomdp_planners.ros.conversions import point_message, pose_message
from pomdp_planners.world.floor_plan import FloorPlan
from pomdp_planners.world.geometry import Pose

TILE = 4  # cells of the floor plan along one coloured tile
CHI_SQUARED_95 = 5.991  # in two dimensions


def clear_markers(frame: str) -> MarkerArray:
    return MarkerArray(markers=[Marker(header=Header(frame_id=frame), action=Marker.DELETEALL)])


def room_markers(plan: FloorPlan, frame: str) -> MarkerArray:
    array, labels = clear_markers(frame), plan.labels
    tiles = labels.cells[TILE // 2 :: TILE, TILE // 2 :: TILE]
    side = TILE * labels.resolution
    for index, (room, colour) in enumerate(
        zip(plan.rooms, palette.room_colours(plan), strict=True)
    ):
        centres = (np.argwhere(tiles == index)[:, ::-1] + 0.5) * side
        floor = _points(frame, "rooms", Marker.CUBE_LIST, centres, (side, side, 0.01), colour)
        floor.pose = pose_message(labels.origin)
        name = _marker(frame, "names", Marker.TEXT_VIEW_FACING, (0.1, 0.3, 0.3), palette.INK)
        name.text, name.pose.position = room.name, point_message(*room.centre, 0.3)
        floor.id = name.id = index
        array.markers += [floor, name]
    ends = np.reshape([door.ends for door in plan.doors], (-1, 2))
    array.markers.append(_lines(frame, "doors", Marker.LINE_LIST, ends, 0.06, palette.DOOR))
    return array


def belief_markers(belief: PoseBelief, radius: float, frame: str) -> MarkerArray:
    """The robot's outline and heading, and the ellipse that holds its centre with 95%."""
    angles = np.linspace(0, 2 * np.pi, 25)
    circle = np.column_stack([np.cos(angles), np.sin(angles)])
    variances, axes = np.linalg.eigh(belief.covariance[:2, :2])
    ellipse = belief.pose[:2] + (circle * np.sqrt(CHI_SQUARED_95 * np.abs(variances))) @ axes.T
    outline = belief.pose.apply(np.vstack([[0, 0], radius * circle]))
    return MarkerArray(
        markers=[
            _lines(frame, "robot", Marker.LINE_STRIP, outline, 0.02, palette.INK),
            _lines(frame, "ellipse", Marker.LINE_STRIP, ellipse, 0.015, palette.BELIEF),
        ]
    )


def policy_markers(tails: Floats, heads: Floats, frame: str) -> MarkerArray:
    """An arrow for each row of (n, 2), all in one marker, since RViz is slow with thousands."""
    shafts = 0.6 * (heads - tails)
    tips = tails + shafts
    barbs = [tips + 0.35 * Pose(yaw=turn).apply(shafts) for turn in (2.6, -2.6)]
    strokes = np.stack([tails, tips, tips, barbs[0], tips, barbs[1]], axis=1).reshape(-1, 2)
    return MarkerArray(
        markers=[_lines(frame, "arrows", Marker.LINE_LIST, strokes, 0.012, palette.POLICY)]
    )


def path_markers(route: Floats, path: Floats, goal: tuple[float, float], frame: str) -> MarkerArray:
    """The policy's expected route, TRRT's path along it, and the goal."""
    target = _marker(frame, "goal", Marker.SPHERE, (0.2, 0.2, 0.2), palette.GOAL)
    target.pose.position = point_message(*goal, 0.1)
    return MarkerArray(
        markers=[
            _lines(frame, "route", Marker.LINE_STRIP, route, 0.025, palette.POLICY),
            _lines(frame, "path", Marker.LINE_STRIP, path, 0.04, palette.PATH),
            target,
        ]
    )


def _marker(
    frame: str, space: str, kind: int, scale: tuple[float, float, float], colour: str
) -> Marker:
    red, green, blue = (value / 255 for value in bytes.fromhex(colour[1:]))
    return Marker(
        header=Header(frame_id=frame),
        ns=space,
        type=kind,
        scale=Vector3(x=scale[0], y=scale[1], z=scale[2]),
        color=ColorRGBA(r=red, g=green, b=blue, a=1.0),
    )


def _points(
    frame: str,
    space: str,
    kind: int,
    points: Floats,
    scale: tuple[float, float, float],
    colour: str,
) -> Marker:
    marker = _marker(frame, space, kind, scale, colour)
    marker.points = [point_message(x, y) for x, y in points[:, :2].tolist()]
    if len(points) < (1 if kind == Marker.CUBE_LIST else 2):  # RViz reports these as errors
        marker.action = Marker.DELETE
    return marker


def _lines(frame: str, space: str, kind: int, points: Floats, width: float, colour: str) -> Marker:
    marker = _points(frame, space, kind, points, (width, 0.0, 0.0), colour)
    marker.pose.position.z = 0.03
    return marker
