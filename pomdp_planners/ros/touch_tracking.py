"""This module feeds `belief_tracker` on a robot with minimal sensors."""

from __future__ import annotations

from collections.abc import Callable

import numpy as np
from geometry_msgs.msg import PointStamped
from rclpy.qos import qos_profile_sensor_data

from pomdp_planners.robot.localisation.touch_tracker import TouchOptions, TouchTracker
from pomdp_planners.ros.conversions import senses_from
from pomdp_planners.ros.node import LATCHED, PlannerNode
from pomdp_planners.world.minimal_sensors import MinimalSpec
from pomdp_planners.world.robot_spec import RobotSpec
from pomdp_planners_msgs.msg import Senses


def touch_tracker(
    node: PlannerNode, robot: RobotSpec, heard: Callable[[], None]
) -> TouchTracker | None:
    """Return a tracker that is subscribed to its topics, if the robot has no laser."""
    spec = node.parameters.options("minimal", MinimalSpec)
    options = node.parameters.options("touch", TouchOptions)
    rng = np.random.default_rng(node.parameters["seed"])
    if not robot.minimal_sensors:
        return None
    tracker = TouchTracker(robot, spec, options, rng)

    def on_senses(message: Senses) -> None:
        tracker.add_senses(senses_from(message))
        heard()

    def on_mark(message: PointStamped) -> None:
        tracker.goal = message.point.x, message.point.y

    node.create_subscription(Senses, "senses", on_senses, qos_profile_sensor_data)
    node.create_subscription(PointStamped, "goal_mark", on_mark, LATCHED)
    return tracker
