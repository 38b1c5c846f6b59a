"""This module shows a drive in RViz: the policy's arrows, its route, the path and obstacles."""

from __future__ import annotations

import math

import numpy as np
from nav_msgs.msg import Path
from rclpy.node import Node
from visualization_msgs.msg import MarkerArray

from pomdp_planners.robot.driving.legs import Leg
from pomdp_planners.robot.driving.navigator import Navigator
from pomdp_planners.ros.conversions import path_message
from pomdp_planners.ros.display.markers import (
    clear_markers,
    obstacle_markers,
    path_markers,
    policy_markers,
)
from pomdp_planners.world.live_clearance import LiveClearance

ARROWS = 300  # the nearest ones; more would hold up the control loop
OBSTACLES, OBSTACLE_SECONDS = 600, 0.5
THINNING = 4  # poses of the path for each one shown


class DriveDisplay:
    """This publishes once for each new leg, and only what someone subscribes to."""

    def __init__(self, node: Node, frame: str) -> None:
        self._frame = frame
        self._policy = node.create_publisher(MarkerArray, "markers/policy", 1)
        self._path = node.create_publisher(MarkerArray, "markers/path", 1)
        self._plan = node.create_publisher(Path, "plan", 1)
        self._obstacles = node.create_publisher(MarkerArray, "markers/obstacles", 1)
        self._revision, self._drawn = 0, -math.inf
        self._shown: Leg | None = None

    def show(self, navigator: Navigator | None, clearance: LiveClearance, now: float) -> None:
        """Show whatever is new of the obstacles and of the navigator's leg."""
        self._show_obstacles(clearance, now)
        if navigator is None or navigator.leg is None or navigator.leg is self._shown:
            return
        target, policy = navigator.route_planner.destination, navigator.route_planner.policy
        self._shown = navigator.leg
        route, ahead = navigator.leg.route.points, navigator.path_ahead
        ahead = np.concatenate([ahead[:-1:THINNING], ahead[-1:]])
        if self._plan.get_subscription_count():
            self._plan.publish(path_message(ahead, now, self._frame))
        if self._path.get_subscription_count():
            self._path.publish(path_markers(route, ahead, target, self._frame))
        if policy and self._policy.get_subscription_count():
            tails, heads = policy.arrows
            near = np.argsort(np.hypot(*(tails - route[0]).T))[:ARROWS]
            self._policy.publish(policy_markers(tails[near], heads[near], self._frame))

    def _show_obstacles(self, clearance: LiveClearance, now: float) -> None:
        due = clearance.revision != self._revision and abs(now - self._drawn) > OBSTACLE_SECONDS
        if due and self._obstacles.get_subscription_count():
            self._revision, self._drawn = clearance.revision, now
            self._obstacles.publish(obstacle_markers(clearance.points[-OBSTACLES:], self._frame))

    def clear(self, now: float) -> None:
        """Take away what was shown."""
        if self._shown:
            self._shown = None
            self._plan.publish(path_message(np.zeros((0, 3)), now, self._frame))
            for publisher in (self._policy, self._path, self._obstacles):
                publisher.publish(clear_markers(self._frame))
