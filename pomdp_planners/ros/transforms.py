"""This module listens to tf, and brings poses from any frame into the map's."""

from __future__ import annotations

from collections.abc import Callable
from typing import Any

import numpy as np
from rclpy.callback_groups import MutuallyExclusiveCallbackGroup
from tf2_msgs.msg import TFMessage

from pomdp_planners.errors import InputError
from pomdp_planners.numerics.arrays import Floats
from pomdp_planners.robot.readings import TransformTree, flattened
from pomdp_planners.ros.node import STATIC_TRANSFORMS, PlannerNode
from pomdp_planners.world.geometry import Pose

DEPTH = 100


class _Unattended(MutuallyExclusiveCallbackGroup):
    """The executor of callbacks leaves the members of this group alone."""

    def can_execute(self, entity: Any) -> bool:
        return False


class TransformListener:
    """This passes tf's messages to `take`: static ones as they come, and the others on `read`.

    tf is a busy topic, and waking a Python node costs several times as much as reading a message.
    """

    def __init__(self, node: PlannerNode, take: Callable[[TFMessage], None]) -> None:
        self._take, self._group = take, _Unattended()
        node.create_subscription(TFMessage, "tf_static", take, STATIC_TRANSFORMS)
        self._moving = node.create_subscription(
            TFMessage, "tf", take, DEPTH, callback_group=self._group
        )

    def read(self) -> None:
        """Pass on the messages that are waiting."""
        with self._moving.handle:
            for _ in range(DEPTH):
                if (taken := self._moving.handle.take_message(TFMessage, False)) is None:
                    break
                self._take(taken[0])


def place_of(frames: TransformTree, frame: str, map_frame: str, what: str) -> Pose | None:
    """Return a frame's pose in the map, or None for the map's own. `what` is for the error."""
    if frame.lstrip("/") in ("", map_frame.lstrip("/")):
        return None
    if (matrix := frames.find(map_frame, frame)) is None:
        raise InputError(
            f"{what} is in the frame '{frame}', which no transform joins to '{map_frame}'"
        )
    return flattened(matrix)


def turned(covariance: Floats, yaw: float) -> Floats:
    """Return the covariance (3, 3) of a pose, given in a frame that has this yaw in the map."""
    cos, sin = np.cos(yaw), np.sin(yaw)
    rotation = np.array([[cos, -sin, 0], [sin, cos, 0], [0, 0, 1]])
    return rotation @ covariance @ rotation.T
