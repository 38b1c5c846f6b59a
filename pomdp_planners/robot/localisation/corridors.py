"""This module finds the direction, if any, in which a scan says nothing, as in a bare corridor.

A map's walls are rough, and a match would take each bump for a landmark: the belief would stick to
them, and be sure of it. So the pose is not corrected in that direction, as Zhang, Kaess and Singh
(2016, "On degeneracy of optimization-based state estimation problems") propose.
"""

from __future__ import annotations

import math

from pomdp_planners.numerics.arrays import Floats
from pomdp_planners.numerics.kernels import kernel
from pomdp_planners.robot.localisation.scan_matching import AHEAD, LEFT
from pomdp_planners.robot.localisation.symmetric import (
    Symmetric,
    Triple,
    outer,
    plus,
    square,
    times,
)
from pomdp_planners.world.clearance import Field, distance_and_gradient

ON_WALL, OFF_WALL = 0.06, 0.13  # m from a wall's face
SLIDE = 0.3  # m
WIDE, FACING = 0.25, 2  # a deviation along the axis, in m, that takes so many returns to fix
HELD = 1e-6  # the variance that is left along the axis


@kernel
def slides_along(field: Field, table: Floats, pose: Triple) -> tuple[bool, Triple]:
    """Return whether the returns stay on their walls if they slide along them, and that axis."""
    cos, sin = math.cos(pose[2]), math.sin(pose[2])
    turn = pose[2] + _direction_of_walls(field, table, pose)
    axis = math.cos(turn), math.sin(turn), 0.0
    dx, dy = SLIDE * axis[0], SLIDE * axis[1]
    for i in range(table.shape[1]):
        x = pose[0] + cos * table[AHEAD, i] - sin * table[LEFT, i]
        y = pose[1] + sin * table[AHEAD, i] + cos * table[LEFT, i]
        if abs(distance_and_gradient(field, x, y)[0]) < ON_WALL:
            ahead = distance_and_gradient(field, x + dx, y + dy)[0]
            if max(ahead, distance_and_gradient(field, x - dx, y - dy)[0]) > OFF_WALL:
                return False, axis
    return True, axis


@kernel
def is_faced(field: Field, table: Floats, pose: Triple, axis: Triple) -> bool:
    """Return whether several returns lie on walls across an axis."""
    cos, sin, count = math.cos(pose[2]), math.sin(pose[2]), 0
    for i in range(table.shape[1]):
        x = pose[0] + cos * table[AHEAD, i] - sin * table[LEFT, i]
        y = pose[1] + sin * table[AHEAD, i] + cos * table[LEFT, i]
        count += lies_across(field, x, y, axis)
    return count >= FACING


@kernel
def lies_across(field: Field, x: float, y: float, axis: Triple) -> bool:
    """Return whether a return is on a wall across an axis, and not on a bump or a wall's end.

    Returns that run on past a wall's end put some on its corner, however far off the pose is.
    """
    distance, gx, gy = distance_and_gradient(field, x, y)
    across = gx * axis[0] + gy * axis[1]
    if abs(distance) > ON_WALL or abs(across) < 0.5:
        return False
    dx, dy = math.copysign(SLIDE, across) * axis[0], math.copysign(SLIDE, across) * axis[1]
    behind = abs(distance_and_gradient(field, x - dx, y - dy)[0])
    behind = max(behind, abs(distance_and_gradient(field, x - dx / 2, y - dy / 2)[0]))
    return behind > ON_WALL and distance_and_gradient(field, x + dx, y + dy)[0] > OFF_WALL


@kernel
def held(prior: Symmetric, axis: Triple) -> Symmetric:
    """Return the covariance given the position along an axis, so that a match cannot change it."""
    return plus(prior, -1 / (square(prior, axis) + HELD), outer(times(prior, axis)))


@kernel
def _direction_of_walls(field: Field, table: Floats, pose: Triple) -> float:
    """Return the mean angle on the base of the chords that lie along a wall, modulo a half turn."""
    cos, sin = math.cos(pose[2]), math.sin(pose[2])
    real = imaginary = 0.0
    for i in range(1, table.shape[1]):
        dx, dy = table[AHEAD, i] - table[AHEAD, i - 1], table[LEFT, i] - table[LEFT, i - 1]
        ahead, left = table[AHEAD, i] - dx / 2, table[LEFT, i] - dy / 2
        x, y = pose[0] + cos * ahead - sin * left, pose[1] + sin * ahead + cos * left
        if abs(distance_and_gradient(field, x, y)[0]) < ON_WALL:
            length = math.sqrt(dx * dx + dy * dy) + 1e-9
            real, imaginary = real + (dx * dx - dy * dy) / length, imaginary + 2 * dx * dy / length
    return math.atan2(imaginary, real) / 2
