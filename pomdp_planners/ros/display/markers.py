"""This module builds the markers of the map, the pose and a drive. Each array replaces the last."""

from __future__ import annotations

import numpy as np
from std_msgs.msg import Header
from visualization_msgs.msg import Marker, MarkerArray

from pomdp_planners.numerics.arrays import Floats
from pomdp_planners.plots import palette
from pomdp_planners.robot.signals import PoseBelief
from pomdp_planners.ros.conversions import pose_message
from pomdp_planners.ros.display.shapes import arrows, ball, label, lines, point_list
from pomdp_planners.world.floor_plan import FloorPlan
from pomdp_planners.world.footprint import Footprint
from pomdp_planners.world.geometry import ellipse

TILE = 0.2  # m along one coloured tile of a room
DEVIATIONS_95 = 5.991**0.5  # in two dimensions


def clear_markers(frame: str) -> MarkerArray:
    """Return an array that deletes every marker before it on its topic."""
    return MarkerArray(markers=[Marker(header=Header(frame_id=frame), action=Marker.DELETEALL)])


def room_markers(plan: FloorPlan, frame: str) -> MarkerArray:
    """Draw each room as coloured tiles with its name, and the doors."""
    array, labels = clear_markers(frame), plan.room_labels
    stride = max(round(TILE / labels.resolution), 1)
    tiles = labels.cells[stride // 2 :: stride, stride // 2 :: stride]
    side = stride * labels.resolution
    for index, (room, colour) in enumerate(
        zip(plan.rooms, palette.room_colours(plan), strict=True)
    ):
        centres = (np.argwhere(tiles == index)[:, ::-1] + 0.5) * side
        floor = point_list(frame, "rooms", Marker.CUBE_LIST, centres, (side, side, 0.01), colour)
        floor.pose = pose_message(labels.origin)
        name = label(frame, "names", room.centre, room.name, 0.3)
        floor.id = name.id = index
        array.markers += [floor, name]
    ends = np.reshape([door.ends for door in plan.doors], (-1, 2))
    array.markers.append(lines(frame, "doors", Marker.LINE_LIST, ends, 0.06, palette.DOOR))
    return array


def belief_markers(belief: PoseBelief, body: Footprint, frame: str) -> MarkerArray:
    """Draw each hypothesis as the robot's outline, and the 95% ellipse of its centre."""
    array = clear_markers(frame)
    colour = palette.GOAL if belief.status == "lost" else palette.INK
    for number, (weight, pose, covariance) in enumerate(belief.hypotheses):
        likely = ellipse(pose[:2], covariance[:2, :2], DEVIATIONS_95)
        outline = pose.apply(np.vstack([[0, 0], body.outline]))
        for marker in (
            lines(frame, "robot", Marker.LINE_STRIP, outline, 0.02, colour),
            lines(frame, "ellipse", Marker.LINE_STRIP, likely, 0.015, palette.BELIEF),
        ):
            marker.id, marker.color.a = number, 0.25 + 0.75 * weight / belief.weight
            array.markers.append(marker)
    return array


def obstacle_markers(points: Floats, frame: str) -> MarkerArray:
    """Draw the obstacles (n, 2) that the map lacks."""
    cubes = point_list(
        frame, "obstacles", Marker.CUBE_LIST, points, (0.05, 0.05, 0.2), palette.DOOR
    )
    return MarkerArray(markers=[cubes])


def policy_markers(tails: Floats, heads: Floats, frame: str) -> MarkerArray:
    """Draw a navigation policy's arrows, from `tails` (n, 2) towards `heads`."""
    tips = tails + 0.6 * (heads - tails)
    return MarkerArray(markers=[arrows(frame, "arrows", tails, tips, 0.05, 0.012, palette.POLICY)])


def path_markers(route: Floats, path: Floats, goal: tuple[float, float], frame: str) -> MarkerArray:
    """Draw the policy's expected route, TRRT's path along it, and the goal."""
    return MarkerArray(
        markers=[
            lines(frame, "route", Marker.LINE_STRIP, route, 0.025, palette.POLICY),
            lines(frame, "path", Marker.LINE_STRIP, path, 0.04, palette.PATH),
            ball(frame, "goal", goal, 0.2, palette.GOAL),
        ]
    )
