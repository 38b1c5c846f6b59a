"""This module converts sensor messages to the project's own types, in the base's frame.

A message is anything with ROS's fields, so one from `rclpy` does as well as one from a bag.
"""

from __future__ import annotations

import math
from functools import lru_cache
from typing import Any

import numpy as np

from pomdp_planners.numerics.arrays import Floats
from pomdp_planners.robot.signals import Scan
from pomdp_planners.world.geometry import Pose
from pomdp_planners.world.rotations import Quaternion, rigid_transform, yaw_of

Link = tuple[str, tuple[float, float, float], Quaternion]  # a frame's parent, and its place in that

BASES = ("base_link", "base_footprint")
LONGEST_SWEEP = 0.5  # s; an RPLIDAR's first scan claims the 1.5 s in which its motor started


class TransformTree:
    """A `TransformTree` is enough of tf to find a sensor: each frame's newest transform."""

    def __init__(self) -> None:
        self._links: dict[str, Link] = {}

    def add(
        self, parent: str, child: str, at: tuple[float, float, float], turn: Quaternion
    ) -> None:
        """Record the position and the rotation of `child` in `parent`."""
        self._links[child.lstrip("/")] = (parent.lstrip("/"), at, turn)

    def find(self, target: str, source: str) -> Floats | None:
        """Return the matrix that takes points of `source` into `target`, if they are joined."""
        chains = self.lineage(target), self.lineage(source)
        if (common := next((frame for frame in chains[1] if frame in chains[0]), None)) is None:
            return None
        below = (chain[: chain.index(common)] for chain in chains)
        return _between(*(tuple(self._links[frame] for frame in frames) for frames in below))

    def lineage(self, frame: str) -> list[str]:
        """Return a frame, its parent, and so on up to the root."""
        chain = [frame.lstrip("/")]
        while chain[-1] in self._links and self._links[chain[-1]][0] not in chain:
            chain.append(self._links[chain[-1]][0])
        return chain


@lru_cache(32)  # the same sensor is looked for at every message
def _between(target: tuple[Link, ...], source: tuple[Link, ...]) -> Floats:
    """Return the read-only matrix between two frames, by each one's links up to their ancestor."""
    matrices = [np.eye(4), np.eye(4)]
    for side, links in enumerate((target, source)):
        for _, at, turn in links:
            matrices[side] = rigid_transform(at, turn) @ matrices[side]
    matrix = np.linalg.solve(*matrices) if target else matrices[1]
    matrix.flags.writeable = False
    return matrix


def seconds(stamp: Any) -> float:
    """Return a `Time` message as seconds."""
    return float(stamp.sec + stamp.nanosec * 1e-9)


def planar(position: Any, turn: Any) -> Pose:
    """Return the planar pose of a position and a quaternion, as seen from above."""
    x, y, z, w = turn.x, turn.y, turn.z, turn.w
    yaw = math.atan2(2 * (w * z + x * y), w * w + x * x - y * y - z * z)
    return Pose(position.x, position.y, yaw)


def flattened(matrix: Floats) -> Pose:
    """Return the planar pose of a transform (4, 4), as seen from above."""
    return Pose(float(matrix[0, 3]), float(matrix[1, 3]), yaw_of(matrix))


def pose_from(message: Any) -> Pose:
    """Return the planar pose of a `Pose` message."""
    return planar(message.position, message.orientation)


def add_transforms(frames: TransformTree, message: Any) -> None:
    """Add the transforms of a `TFMessage` to the tree, leaving out any that is not finite."""
    for link in message.transforms:
        at, turn = link.transform.translation, link.transform.rotation
        numbers = (at.x, at.y, at.z), (turn.x, turn.y, turn.z, turn.w)
        if math.isfinite(sum(numbers[0]) + sum(numbers[1])):
            frames.add(link.header.frame_id, link.child_frame_id, *numbers)


def laser_mount(frames: TransformTree, laser: str, *bases: str) -> Floats | None:
    """Return the laser's pose in the first base, given or usual, that a transform joins it to."""
    for base in filter(None, (*bases, *BASES)):
        if (mount := frames.find(base, laser)) is not None:
            return mount
    return None


def no_mount(laser: str, base: str) -> str:
    """Return the message for a laser whose place on the base is unknown."""
    return f"no transform joins the laser's frame '{laser}' to '{base}'"


def scan_from(message: Any, mount: Floats) -> Scan:
    """Convert a `LaserScan`. `mount` (4, 4) is the laser's pose on the base, maybe upside down.

    As REP 117 has it, -Inf is too close, and +Inf or `range_max` and beyond met nothing. Any other
    reading under `range_min` is unknown, since drivers give 0 for every kind of failure.
    """
    with np.errstate(invalid="ignore"):  # a signalling NaN
        ranges = np.array(message.ranges, float)
    reach = float(message.range_max) if message.range_max > 0 else math.inf
    nearest = float(message.range_min) if 0 < message.range_min < reach else 0.0
    ranges[ranges >= reach] = np.inf
    ranges[np.isfinite(ranges) & ((ranges < nearest) | (ranges <= 0))] = np.nan
    first, step = message.angle_min, message.angle_increment
    if not (math.isfinite(first + step) and step):
        first, step, ranges = 0.0, 1.0, ranges[:0]
    angles = (first + step * np.arange(len(ranges))) * math.copysign(1, mount[2, 2])
    stamp = seconds(message.header.stamp)
    return Scan(stamp, angles, ranges, flattened(mount), nearest, reach, _beam_seconds(message))


def scan_ended(message: Any) -> float:
    """Return the time of a `LaserScan`'s last beam."""
    sweep = _beam_seconds(message) * (len(message.ranges) - 1)
    return seconds(message.header.stamp) + max(sweep, 0.0)


def _beam_seconds(message: Any) -> float:
    """Return `time_increment`, or 0 if the sweep would outlast its own period or any laser's."""
    sweep = abs(message.time_increment) * (len(message.ranges) - 1)
    period = message.scan_time if message.scan_time > 0 else math.inf
    return float(message.time_increment) if sweep <= min(1.1 * period, LONGEST_SWEEP) else 0.0
