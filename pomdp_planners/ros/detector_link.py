"""This module subscribes to a detector of people."""

from __future__ import annotations

from collections.abc import Callable

import numpy as np
from geometry_msgs.msg import PoseArray
from rclpy.qos import qos_profile_sensor_data

from pomdp_planners.numerics.arrays import Floats
from pomdp_planners.robot.readings import TransformTree, seconds
from pomdp_planners.ros.node import PlannerNode


class DetectorLink:
    """This calls `take(stamp, points, in_map)` for each frame. `fault` says why not."""

    def __init__(
        self,
        node: PlannerNode,
        transforms: TransformTree,
        take: Callable[[float, Floats, bool], None],
    ) -> None:
        self._transforms, self._take = transforms, take
        self._frames = node.parameters["map_frame"], node.parameters["base_frame"]
        self.fault = ""
        self.subscription = node.create_subscription(
            PoseArray, "detections", self._receive, qos_profile_sensor_data
        )

    def _receive(self, message: PoseArray) -> None:
        frame, base = message.header.frame_id.lstrip("/"), self._frames[1]
        in_map = frame == self._frames[0]
        if (mount := np.eye(4) if in_map else self._transforms.find(base, frame)) is None:
            self.fault = (
                f"detections come in the frame '{frame}', which is not the map's "
                f"and which no static transform joins to '{base}'"
            )
            return
        self.fault = ""
        points = [(p.position.x, p.position.y, p.position.z, 1) for p in message.poses]
        planar = (np.reshape(points, (-1, 4)) @ mount.T)[:, :2]
        self._take(seconds(message.header.stamp), planar, in_map)
