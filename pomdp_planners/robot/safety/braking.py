"""This module says what share of a command lets the base stop in time, along the command's arc."""

from __future__ import annotations

import math
from collections.abc import Sequence

import numpy as np
from numpy.typing import ArrayLike

from pomdp_planners.numerics.arrays import Floats, Mask
from pomdp_planners.robot.safety.person import RADIUS, SPREAD_UNKNOWN, Person
from pomdp_planners.robot.signals import Command
from pomdp_planners.world.geometry import Pose
from pomdp_planners.world.robot_spec import RobotSpec

REACTION = 0.2  # s from a command to its effect
GAP = 0.5  # the share of the safety margin that is kept from what the laser sees
WALL_GAP = 0.25  # and from the map's walls, which paths pass so near that noise would stop them
PROBES = 24
SHARES = np.array([1.0, 0.85, 0.7, 0.55, 0.4, 0.3, 0.2])
FORESIGHT = np.linspace(0.25, 2.0, 8)  # s over which the robot gives way to those who walk
STAYING = 8.0  # s after which the robot may creep away from someone who stands near it
ROOM = 0.15  # m beyond the least gap that it then leaves them


def share_before_points(
    robot: RobotSpec, command: Command, points: Floats, walls: Mask | None = None
) -> tuple[float, Floats]:
    """Return the share that stops short of points (n, 2) in the base's frame, and those in the way.

    A point that is too near already only forbids getting nearer. `walls` marks those of the first
    points that the map explains.
    """
    body, braking = robot.body, braking_seconds(robot, command)
    needed = np.full(len(points), GAP * robot.safety_margin)
    if walls is not None:
        needed[: len(walls)][walls] = WALL_GAP * robot.safety_margin
    longest = REACTION + braking / 2  # in seconds of driving at the command
    near = np.hypot(*points.T) < body.outer + needed + abs(command.speed) * longest
    if not near.any() or (body.is_disc and not command.speed):
        return 1.0, points[:0]
    points, times = points[near], longest * np.arange(1, PROBES + 1) / PROBES
    gaps = _gaps(robot, command, times[:, None], points @ (1, 1j))
    touching = gaps < np.minimum(needed[near], body.gaps(points) - 0.003)
    if not touching.any():
        return 1.0, points[:0]
    free = longest * int(touching.any(axis=1).argmax()) / PROBES
    share = (math.sqrt(REACTION**2 + 2 * free * braking) - REACTION) / braking
    return share, points[touching.any(axis=0)]


def share_among_people(
    robot: RobotSpec, command: Command, pose: Pose, now: float, people: Sequence[Person], gap: float
) -> float:
    """Return the share at which the base is at rest before anybody can come within `gap`.

    This is passive safety (Bouraine, Fraichard and Salhi 2012): the robot does not count on being
    dodged. Where it can, it also slows so as to let a walker cross in front of it.
    """
    braking, shares = braking_seconds(robot, command), SHARES[:, None]
    times = (REACTION + shares * braking) * np.linspace(0, 1, 6)
    slowing = np.maximum(times - REACTION, 0)
    driven = shares * times - slowing**2 / (2 * braking)
    safe, room = np.ones(len(SHARES), bool), np.full(len(SHARES), gap + ROOM)
    turn, origin = np.exp(-1j * pose.yaw), complex(pose.x, pose.y)
    for person in people:
        reach = FORESIGHT[-1] * (abs(command.speed) + abs(person.velocity) + SPREAD_UNKNOWN)
        if abs(person.at(now) - origin) > robot.body.outer + RADIUS + gap + reach:
            continue
        gaps = _gaps(robot, command, driven, (person.at(now + times) - origin) * turn) - RADIUS
        stopped = _gaps(robot, command, driven, (person.at(now) - origin) * turn) - RADIUS
        gaps, doubt = np.minimum(gaps, stopped), person.doubt(now, times)  # nor on their going on
        if person.still_for > STAYING:  # or someone who stands beside the robot would pin it
            leaving = (gaps[:, -1] >= gaps[:, 0]) & (SHARES * abs(command.speed) < 0.2)
            doubt[leaving] = person.error
        elif person.has_walked and not person.stands:
            ahead = (person.at(now + FORESIGHT) - origin) * turn
            later = _gaps(robot, command, shares * FORESIGHT, ahead) - RADIUS
            room = np.minimum(room, later.min(axis=1))
        safe &= (gaps - doubt).min(axis=1) >= gap
    if not safe.any():
        return 0.0
    # If someone is on course to meet it at any speed, it is least in their way at the slowest.
    return float(SHARES[safe][room[safe].argmax() if room[safe].max() > 0 else -1])


def braking_seconds(robot: RobotSpec, command: Command) -> float:
    """Return how long the base takes to come to rest from a command."""
    return max(
        abs(command.speed) / robot.max_acceleration,
        abs(command.turn_rate) / robot.max_turn_acceleration,
    )


def _gaps(robot: RobotSpec, command: Command, times: Floats, points: ArrayLike) -> Floats:
    """Return the gaps from the body, after so long at the command, to points given as x + iy."""
    places, half = np.asarray(points), times * command.turn_rate / 2
    centres = times * command.speed * np.sinc(half / np.pi) * np.exp(1j * half)
    if robot.body.is_disc:
        return np.abs(places - centres) - robot.body.rounding
    local = (places - centres) * np.exp(-2j * half)
    return robot.body.gaps(np.stack([local.real, local.imag], axis=-1))
