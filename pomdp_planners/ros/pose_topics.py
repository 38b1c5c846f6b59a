"""This module holds the tracker's topics of poses, and keeps it from hearing its own."""

from __future__ import annotations

import math
from collections import deque
from collections.abc import Callable

from geometry_msgs.msg import PoseWithCovarianceStamped
from rclpy.qos import DurabilityPolicy, QoSProfile, ReliabilityPolicy
from rclpy.subscription import Subscription

from pomdp_planners.robot.readings import seconds
from pomdp_planners.ros.node import LATCHED, PlannerNode

ANY_PUBLISHER = QoSProfile(depth=1, reliability=ReliabilityPolicy.BEST_EFFORT)
REMEMBERED = 500  # of the tracker's own poses


class PoseTopics:
    """These are the tracker's `pose`, and the topic whose poses reset it and go to `take`.

    The two can be one topic, as slam_toolbox's is `pose` too, and then the tracker leaves it to the
    other. A relay may still bring its poses back, so it also knows them by their numbers.
    """

    def __init__(
        self, node: PlannerNode, outside: str, take: Callable[[PoseWithCovarianceStamped], None]
    ) -> None:
        self._node, self._take, self._topic = node, take, outside or "initialpose"
        self._outside, self._newest = bool(outside), -math.inf
        self._own: deque[tuple[float, ...]] = deque(maxlen=REMEMBERED)
        self._latched: Subscription | None = None
        self._publisher = None
        if node.resolve_topic_name(self._topic) != node.resolve_topic_name("pose"):
            self._publisher = node.create_publisher(PoseWithCovarianceStamped, "pose", 1)
        self._subscribe(ANY_PUBLISHER if outside else 1)

    def publish(self, message: PoseWithCovarianceStamped) -> None:
        """Publish the tracker's own pose, unless that topic is another's."""
        if self._publisher:
            self._own.append(_numbers(message))
            self._publisher.publish(message)

    def follow_publishers(self) -> None:
        """Ask for the last pose while every publisher latches it, as AMCL does. Call it often.

        Any other publisher would warn of incompatible QoS.
        """
        node = self._node
        if not self._outside:
            return
        found = node.get_publishers_info_by_topic(node.resolve_topic_name(self._topic))
        latch = DurabilityPolicy.TRANSIENT_LOCAL, ReliabilityPolicy.RELIABLE
        kinds = {(each.qos_profile.durability, each.qos_profile.reliability) for each in found}
        wanted = kinds == {latch} and self._newest == -math.inf
        if wanted and self._latched is None:
            self._latched = self._subscribe(LATCHED)
        elif self._latched and not wanted:
            node.destroy_subscription(self._latched)
            self._latched = None

    def _subscribe(self, qos: QoSProfile | int) -> Subscription:
        kind = PoseWithCovarianceStamped
        return self._node.create_subscription(kind, self._topic, self._receive, qos)

    def _receive(self, message: PoseWithCovarianceStamped) -> None:
        stamp = seconds(message.header.stamp)
        repeated = self._outside and stamp and stamp == self._newest  # it says nothing new
        if not repeated and not (self._outside and _numbers(message) in self._own):
            self._newest = stamp
            self._take(message)


def _numbers(message: PoseWithCovarianceStamped) -> tuple[float, ...]:
    position = message.pose.pose.position
    return position.x, position.y, float(message.pose.covariance[0])
