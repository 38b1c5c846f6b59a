"""The node `bag_player` plays a bag's laser, odometry and transforms to the tracker."""

from __future__ import annotations

import time
from collections.abc import Iterator
from pathlib import Path

from nav_msgs.msg import Odometry
from rclpy.clock import Clock, ClockType
from rclpy.serialization import deserialize_message
from rosgraph_msgs import msg as graph
from sensor_msgs.msg import LaserScan
from tf2_msgs.msg import TFMessage

from pomdp_planners.errors import InputError
from pomdp_planners.ros.conversions import stamp_message
from pomdp_planners.ros.node import STATIC_TRANSFORMS, PlannerNode
from pomdp_planners.ros.parameter_table import Playing
from pomdp_planners.world.bags.reader import Bag
from pomdp_planners.world.bags.salvage import Record
from pomdp_planners.world.bags.topics import robot_topics

TICK = 0.005  # s
SETTLING = 0.5  # s after the first subscriber, for it to find the other topics, and between laps


class BagPlayer(PlannerNode):
    """This node waits for a subscriber to the odometry, and is the source of `/clock`. It leaves
    out any recorded transform from the map, which would fight the tracker's."""

    def __init__(self) -> None:
        super().__init__("bag_player")
        if not (path := self.parameters["bag"]):
            raise InputError("bag_player needs the parameter bag")
        self._bag = Bag(Path(path).expanduser())
        self._topics = robot_topics(
            self._bag, self.parameters["scan_topic"], self.parameters["odom_topic"]
        )
        if self._topics.odometry is None:
            raise InputError(f"{path}: has no odometry topic, which the tracker's node needs")
        self._options = self.parameters.options("play", Playing)
        self._map_frame = self.parameters["map_frame"]
        self.rename_topics({})  # its parameters name topics in the bag
        self._scans = self.create_publisher(LaserScan, "scan", 100)
        self._odometry = self.create_publisher(Odometry, "odom", 100)
        self._transforms = self.create_publisher(TFMessage, "tf", 100)
        self._static = self.create_publisher(TFMessage, "tf_static", STATIC_TRANSFORMS)
        self._clock_out = self.create_publisher(graph.Clock, "/clock", 10)
        playing = self._play()
        steady = Clock(clock_type=ClockType.STEADY_TIME)
        self._timer = self.create_timer(TICK, lambda: next(playing, None), clock=steady)

    def _play(self) -> Iterator[None]:
        """Publish each record at its time, yielding whenever there is a wait."""
        while not self._odometry.get_subscription_count():
            yield
        while True:
            began, first = time.monotonic() + SETTLING, None
            for record in self._bag.records(self._topics.names):
                if first is None:  # a jump back clears RViz's transforms, so it goes before them
                    self._tell_time(first := record.nanoseconds)
                due = began + (record.nanoseconds - first) * 1e-9 / self._options.rate
                while time.monotonic() < due:
                    yield
                self._publish(record)
            if not self._options.loop:
                break
        self.get_logger().info("the bag has ended")
        self._timer.cancel()

    def _tell_time(self, nanoseconds: int) -> None:
        self._clock_out.publish(graph.Clock(clock=stamp_message(nanoseconds * 1e-9)))

    def _publish(self, record: Record) -> None:
        if record.topic == self._topics.scan:
            self._scans.publish(record.data)
        elif record.topic == self._topics.odometry:
            self._tell_time(record.nanoseconds)
            self._odometry.publish(record.data)
        elif self._bag.decoded(record):
            links = deserialize_message(record.data, TFMessage).transforms
            if kept := [
                link for link in links if link.header.frame_id.lstrip("/") != self._map_frame
            ]:
                publisher = self._static if record.topic.endswith("static") else self._transforms
                publisher.publish(TFMessage(transforms=kept))


NODE = BagPlayer
