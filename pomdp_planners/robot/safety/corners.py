"""This module finds the corners from behind which someone could step out, and slows for them."""

from __future__ import annotations

import numpy as np

from pomdp_planners.numerics.arrays import Floats
from pomdp_planners.robot.safety.view import View
from pomdp_planners.robot.signals import Command
from pomdp_planners.world.robot_spec import RobotSpec

DEPTH, WIDTH = 0.6, 0.25  # m of shadow that hold a person; m across a thing that hides one
JOINED = 0.12  # m between two returns of one thing
NEAR, FAR = 0.3, 0.65  # m from the body at which a corner slows the base most, and not at all
SLOWEST = 0.2  # m/s
ABEAM = -0.2  # the cosine of a corner's bearing from which it is behind


def blind_corners(view: View) -> Floats:
    """Return the edges (n, 2) of the shadows of large things, in the view's base's frame."""
    count, ranges = len(view.beams), view.scan.ranges
    if count < 2:
        return view.points[:0]
    places = view.points @ (1, 1j)
    begins = np.abs(places - np.roll(places, 1)) > JOINED
    firsts = np.flatnonzero(begins)
    lasts = (np.roll(firsts, -1) - 1) % count
    wide, corners = np.abs(places[lasts] - places[firsts]) > WIDTH, []
    for ends, side in ((firsts[wide], -1), (lasts[wide], 1)):
        beside = ranges[(view.beams[ends, None] + (side, 2 * side)) % len(ranges)]
        corners.append(ends[(beside > view.ranges[ends, None] + DEPTH).all(axis=1)])
    return view.points[np.concatenate(corners)]


def share_at_corners(robot: RobotSpec, command: Command, corners: Floats) -> float:
    """Return the share of a command that suits the corners (n, 2) that the base has yet to pass.

    No speed keeps a gap to someone who steps out right beside the robot. But a slow base is at
    rest some 0.3 m of their walk sooner than a fast one.
    """
    if abs(command.speed) <= SLOWEST:
        return 1.0
    ahead = corners[np.sign(command.speed) * corners[:, 0] > ABEAM * np.hypot(*corners.T)]
    gap = robot.body.gaps(ahead).min(initial=FAR)
    return float(np.interp(gap, (NEAR, FAR), (SLOWEST, robot.max_speed)) / abs(command.speed))
