"""This module joins the executor to the base: its sensors, its belief and its velocity."""

from __future__ import annotations

from collections import deque
from functools import partial
from typing import Any

from geometry_msgs.msg import PoseStamped, Twist, TwistStamped
from rclpy.qos import qos_profile_sensor_data
from sensor_msgs.msg import LaserScan
from std_msgs.msg import Int8, String

from pomdp_planners.errors import ErrorCode
from pomdp_planners.robot import readings, signals
from pomdp_planners.robot.clocks import ClockOffsets
from pomdp_planners.robot.control import Outcome
from pomdp_planners.robot.localisation.sweeps import STATED, retimed
from pomdp_planners.robot.localisation.tracker import SEES_NO_WALLS
from pomdp_planners.robot.readings import TransformTree
from pomdp_planners.robot.signals import Command
from pomdp_planners.ros import conversions as convert
from pomdp_planners.ros.diagnostics import Diagnostics, Finding, error, fine, warning
from pomdp_planners.ros.node import LATCHED, PlannerNode
from pomdp_planners.ros.transforms import TransformListener, place_of
from pomdp_planners_msgs.msg import PoseBelief, Senses

STOPS = 5  # a stop is repeated in case one is lost; then cmd_vel is left to others
INPUT_FAULTS = ErrorCode.NO_BELIEF, ErrorCode.NO_SCANS, ErrorCode.LOST


class BasePort:
    """This keeps the newest readings and beliefs for the running task, and sends its commands."""

    def __init__(self, node: PlannerNode, health: Diagnostics) -> None:
        self._node, self._base_frame = node, node.parameters["base_frame"]
        self.transforms, self._stops_left = TransformTree(), 0
        self._minimal = minimal = node.parameters.robot.minimal_sensors
        self._kind = TwistStamped if node.parameters["stamped_cmd_vel"] else Twist
        self._velocity = node.create_publisher(self._kind, "cmd_vel", 1)
        self._scans: deque[tuple[float, LaserScan]] = deque(maxlen=3)
        self._beliefs: deque[signals.PoseBelief] = deque(maxlen=3)
        self._health = health
        self._tf = TransformListener(node, partial(readings.add_transforms, self.transforms))
        self._clocks, self._tracker_fault, self._sweep_order = ClockOffsets(), "", STATED
        self._senses: signals.Senses | None = None
        self._sensor, self._sensed_at = "senses" if minimal else "scan", 0.0
        kind, receive = (Senses, self._on_senses) if minimal else (LaserScan, self._on_scan)
        node.create_subscription(kind, self._sensor, receive, qos_profile_sensor_data)
        node.create_subscription(PoseBelief, "belief", self._on_belief, 1)
        node.create_subscription(String, "belief_fault", self._on_tracker_fault, LATCHED)
        node.create_subscription(Int8, "sweep_order", self._on_sweep_order, LATCHED)

    def inform(self, guard: Any) -> None:
        """Give a task's guard the readings and beliefs that came since the last call."""
        self._tf.read()
        while self._beliefs:
            guard.add_belief(self._beliefs.popleft())
        if self._minimal:
            if self._senses:
                guard.add_senses(self._sensed_at, self._senses)
            return
        while self._scans:
            came, message = self._scans.popleft()
            frame = message.header.frame_id
            mount = readings.laser_mount(self.transforms, frame, self._base_frame)
            if mount is None:
                guard.scan_fault = readings.no_mount(frame, self._base_frame)
            else:
                guard.add_scan(came, retimed(readings.scan_from(message, mount), self._sweep_order))
                guard.scan_fault = ""

    def bring_into_map(self, goal: Any) -> None:
        """Transform each pose of an action's goal to the map's frame, by the newest transforms."""
        self._tf.read()
        map_frame = self._node.parameters["map_frame"]
        for given in (getattr(goal, name) for name in goal.get_fields_and_field_types()):
            if not isinstance(given, PoseStamped):
                continue
            if place := place_of(self.transforms, given.header.frame_id, map_frame, "the goal"):
                pose = place.compose(readings.pose_from(given.pose))
                unset = not readings.pose_from(given.pose).yaw
                if unset and not getattr(goal, "yaw_tolerance", 0):  # it stands for any heading
                    pose = pose._replace(yaw=0.0)
                given.header.frame_id, given.pose = map_frame, convert.pose_message(pose)

    def explained(self, outcome: Outcome) -> Outcome:
        """Return an ending for want of input with its cause, if stamps or the tracker tell it."""
        cause = self._clocks.fault(self._node.now()) or self._trackers_fault()
        if outcome.code not in INPUT_FAULTS or not cause:
            return outcome
        if SEES_NO_WALLS in cause:
            return Outcome(ErrorCode.NO_SCANS, cause)
        return Outcome(outcome.code, f"{outcome.message}; {cause}")

    def stop(self) -> None:
        """Stop the base now, and again at the next few calls of `idle`."""
        self.send(Command())
        self._stops_left = STOPS

    def idle(self) -> None:
        """Let a control period pass in which no task runs."""
        self._tf.read()
        if self._stops_left:
            self._stops_left -= 1
            self.send(Command())

    def send(self, command: Command) -> None:
        """Publish a velocity on `cmd_vel`."""
        message = convert.twist_message(command)
        if self._kind is TwistStamped:
            top = convert.header(self._node.now(), self._base_frame)
            message = TwistStamped(header=top, twist=message)
        self._velocity.publish(message)

    def _trackers_fault(self) -> str:
        """Return what the tracker last said was wrong, unless it has gone since."""
        topic = self._node.resolve_topic_name("belief_fault")
        return self._tracker_fault if self._node.count_publishers(topic) else ""

    def _on_tracker_fault(self, message: String) -> None:
        self._tracker_fault = message.data

    def _on_sweep_order(self, message: Int8) -> None:
        self._sweep_order = message.data

    def _on_scan(self, message: LaserScan) -> None:
        self._clocks.add("laser", readings.scan_ended(message), self._node.now())
        self._health.heard("scan")
        self._scans.append((self._node.now(), message))

    def _on_senses(self, message: Senses) -> None:
        self._health.heard("senses")
        self._senses, self._sensed_at = convert.senses_from(message), self._node.now()

    def _on_belief(self, message: PoseBelief) -> None:
        if belief := convert.belief_from(message):
            self._health.heard("belief")
            self._clocks.add("odometry", belief.stamp, self._node.now())
            self._beliefs.append(belief)

    def examine(self) -> dict[str, Finding]:
        """Return the diagnostics of the base's topics."""
        topic, ours = self._velocity.topic_name, self._kind.__name__
        listeners = self._node.get_subscriptions_info_by_topic(topic)
        others = [each for each in listeners if each.topic_type.rpartition("/")[2] != ours]
        state = fine() if listeners else warning(f"nothing subscribes to {topic}")
        if others:
            state = error(
                f"{others[0].node_name} takes {others[0].topic_type} on {topic}, and the executor "
                f"sends {ours}: set stamped_cmd_vel to {str(self._kind is Twist).lower()}"
            )
        found = {
            "scans": self._health.of_topic(self._sensor),
            "belief": self._health.of_topic("belief"),
        }
        offset = self._clocks.fault(self._node.now())
        return found | {"stamps": error(offset) if offset else fine(), "cmd_vel": state}
