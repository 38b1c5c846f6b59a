"""This module is the one place that imports a library for quaternions, which are (x, y, z, w)."""

from __future__ import annotations

import math

import numpy as np

from pomdp_planners.numerics.arrays import Floats

Quaternion = tuple[float, float, float, float]

try:
    from tf_transformations import quaternion_matrix
except (ImportError, AttributeError):  # some releases fail to import beside NumPy 2
    from transforms3d.quaternions import quat2mat

    def quaternion_matrix(quaternion: Quaternion) -> Floats:
        """Return the rotation matrix of a quaternion in ROS's order."""
        return quat2mat(np.roll(quaternion, 1))


def rigid_transform(translation: tuple[float, float, float], rotation: Quaternion) -> Floats:
    """Return the homogeneous matrix (4, 4) that rotates and then translates."""
    matrix = np.eye(4)
    matrix[:3, :3], matrix[:3, 3] = quaternion_matrix(rotation)[:3, :3], translation
    return matrix


def yaw_of(matrix: Floats) -> float:
    """Return the heading of a rotation's x axis, seen from above."""
    return math.atan2(matrix[1, 0], matrix[0, 0])


def yaw_quaternion(yaw: float) -> Quaternion:
    """Return the quaternion of a turn about the vertical axis."""
    return 0.0, 0.0, math.sin(yaw / 2), math.cos(yaw / 2)
