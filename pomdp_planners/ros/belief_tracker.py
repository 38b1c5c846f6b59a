"""The node `belief_tracker` tracks the pose and a target. Given a map file, it serves the map."""

from __future__ import annotations

import math
import sys
from concurrent.futures import Future, ThreadPoolExecutor
from typing import Any

import numpy as np
from geometry_msgs.msg import PointStamped, PoseWithCovarianceStamped
from nav_msgs import msg as nav
from rclpy.qos import qos_profile_sensor_data
from sensor_msgs.msg import LaserScan
from std_msgs.msg import Int8, String
from tf2_msgs.msg import TFMessage
from visualization_msgs.msg import MarkerArray

from pomdp_planners.errors import InputError
from pomdp_planners.robot import signals
from pomdp_planners.robot.clocks import ClockOffsets
from pomdp_planners.robot.localisation.map_correction import MapCorrection
from pomdp_planners.robot.localisation.sweeps import STATED
from pomdp_planners.robot.localisation.touch_tracker import TouchOptions, TouchTracker
from pomdp_planners.robot.localisation.tracker import Tracker, TrackerOptions
from pomdp_planners.robot.localisation.tracker_input import TrackerInput
from pomdp_planners.robot.readings import pose_from, scan_ended, seconds
from pomdp_planners.ros import conversions as convert
from pomdp_planners.ros.clock_watch import ClockWatch
from pomdp_planners.ros.diagnostics import Diagnostics, Finding, error, fine, warning
from pomdp_planners.ros.display.markers import belief_markers
from pomdp_planners.ros.node import LATCHED, PlannerNode
from pomdp_planners.ros.pose_topics import PoseTopics
from pomdp_planners.ros.target_tracking import TargetTracking
from pomdp_planners.ros.transforms import TransformListener, place_of, turned
from pomdp_planners.world.clearance import Clearance
from pomdp_planners.world.drivable import DrivableSpace
from pomdp_planners.world.geometry import Pose
from pomdp_planners.world.grid import OccupancyGrid
from pomdp_planners.world.minimal_sensors import MinimalSpec, door_frames
from pomdp_planners_msgs.msg import PoseBelief, Senses

# map -> odom is dated this far ahead, as AMCL's is, so that tf2 can place the newest data with it.
TRANSFORM_LEAD = 0.1
MARKER_SECONDS = 0.09
BELIEF_SECONDS = 0.03  # at least, between two beliefs: odometry comes faster than they are needed
SWITCH_SECONDS = 0.001  # the longest that work on a map may keep the interpreter from the readings


class BeliefTracker(PlannerNode):
    """This node publishes the belief whenever a reading has moved it on."""

    def __init__(self) -> None:
        super().__init__("belief_tracker")
        sys.setswitchinterval(SWITCH_SECONDS)
        self._frame, odom, base = (
            self.parameters[f"{role}_frame"] for role in ("map", "odom", "base")
        )
        self._robot = self.parameters.robot
        self._outside = self.parameters["pose_topic"]
        options = self.parameters.options("tracker", TrackerOptions)
        touch = self._touch_tracker() if self._robot.minimal_sensors else None
        if touch and self._outside:
            raise InputError("pose_topic cannot be used with robot.minimal_sensors")
        self._background = ThreadPoolExecutor(1)
        self._laser = Tracker(
            None,
            options,
            outside=bool(self._outside),
            body=self._robot.body,
            background=self._background,
        )
        self._tracker = touch or self._laser
        self._sensor = "senses" if touch else "scan"
        self._input = TrackerInput(self._tracker, odom, base)
        self._correction, self._clocks = MapCorrection(self._input, odom), ClockOffsets()
        self._next_map: OccupancyGrid | None = None
        self._preparing: Future[tuple[Any, ...]] | None = None
        start = self.parameters["initial_pose"]
        if start and not self._outside:
            self._tracker.reset(Pose(*start))
        self._target = TargetTracking(self, self._input.frames)
        self._published = self._shown = math.nan
        if grid := self.load_map():
            self._target.use_map(grid)
            self._use_prepared(self._prepared(grid))  # now, so that no reading is lost meanwhile
            self._map = self.create_publisher(nav.OccupancyGrid, "map", LATCHED)
            self._map.publish(convert.grid_message(grid, self.now(), self._frame))
        self._belief = self.create_publisher(PoseBelief, "belief", 1)
        self._transforms = self.create_publisher(TFMessage, "tf", 100)
        self._markers = self.create_publisher(MarkerArray, "markers/belief", 1)
        self._faults, self._fault = self.create_publisher(String, "belief_fault", LATCHED), ""
        self._orders, self._order = self.create_publisher(Int8, "sweep_order", LATCHED), STATED
        self._faults.publish(String())  # over what a tracker before this one said
        self._health, self._clock_watch = Diagnostics(self, self._examine), ClockWatch(self)
        self.on_new_map(self._on_map, grid)
        self._tf = TransformListener(self, self._on_transforms)
        if not touch:
            self.create_subscription(LaserScan, "scan", self._on_scan, qos_profile_sensor_data)
        self.create_subscription(nav.Odometry, "odom", self._on_odometry, qos_profile_sensor_data)
        self._poses = PoseTopics(self, self._outside, self._on_pose)

    def close(self) -> None:
        self._target.close()
        self._background.shutdown(cancel_futures=True)

    def _on_map(self, grid: OccupancyGrid) -> None:
        self._target.use_map(grid)
        self._next_map = None if self._outside else grid
        self._follow_map()

    def _follow_map(self) -> None:
        """Take a map that is ready, and prepare the newest. Meanwhile the one before serves."""
        if self._preparing and self._preparing.done():
            preparing, self._preparing = self._preparing, None
            try:
                self._use_prepared(preparing.result())
            except InputError as fault:
                self.get_logger().error(f"cannot use the map: {fault}")
        if self._next_map and not self._preparing:
            self._preparing = self._background.submit(self._prepared, self._next_map)
            self._next_map = None

    def _prepared(self, grid: OccupancyGrid) -> tuple[Any, ...]:
        """Return the arguments of the tracker's `use_map`, which are slow to compute."""
        clearance = Clearance(grid)
        if self._robot.minimal_sensors:
            return clearance, door_frames(DrivableSpace(clearance, self._robot))
        return (clearance,)

    def _use_prepared(self, prepared: tuple[Any, ...]) -> None:
        first = self._laser.clearance is None
        self._tracker.use_map(*prepared)
        if first:
            self._laser.prepare_search()

    def _on_transforms(self, message: TFMessage) -> None:
        self._input.transforms(message)
        self._correction.transforms(message)

    def _on_scan(self, message: LaserScan) -> None:
        self._health.heard("scan")
        self._clocks.add("laser", scan_ended(message), self.now())
        self._input.scan(message)
        if self._order != self._laser.sweep.order:
            self._order = self._laser.sweep.order
            self._orders.publish(Int8(data=self._order))
        self._publish()

    def _touch_tracker(self) -> TouchTracker:
        """Return the tracker of a robot with no laser, subscribed to its topics."""
        tracker = TouchTracker(
            self._robot,
            self.parameters.options("minimal", MinimalSpec),
            self.parameters.options("touch", TouchOptions),
            np.random.default_rng(self.parameters.seed),
        )

        def on_senses(message: Senses) -> None:
            self._health.heard("senses")
            tracker.add_senses(convert.senses_from(message))
            self._publish()

        def on_mark(message: PointStamped) -> None:
            tracker.goal = message.point.x, message.point.y

        self.create_subscription(Senses, "senses", on_senses, qos_profile_sensor_data)
        self.create_subscription(PointStamped, "goal_mark", on_mark, LATCHED)
        return tracker

    def _on_odometry(self, message: nav.Odometry) -> None:
        self._health.heard("odom")
        self._clocks.add("odometry", seconds(message.header.stamp), self.now())
        self._follow_map()
        self._tf.read()
        self._input.odometry(message)
        self._publish()

    def _on_pose(self, message: PoseWithCovarianceStamped) -> None:
        pose, covariance = pose_from(message.pose.pose), convert.covariance_from(message.pose)
        stamp = seconds(message.header.stamp) if self._outside else 0.0
        try:
            if place := place_of(self._input.frames, message.header.frame_id, self._frame, "it"):
                pose, covariance = place.compose(pose), turned(covariance, place.yaw)
            self._tracker.reset(pose, covariance if covariance.any() else None, stamp or math.inf)
        except InputError as fault:
            self.get_logger().error(f"the pose is ignored: {fault}")

    def _publish(self) -> None:
        if (now := self._tracker.now) is None or abs(now - self._published) < BELIEF_SECONDS:
            return
        self._tell_fault(belief := self._tracker.belief())
        if belief is None:
            return
        self._published = belief.stamp
        self._belief.publish(message := convert.belief_message(belief, self._frame))
        self._poses.publish(
            PoseWithCovarianceStamped(header=message.header, pose=message.components[0])
        )
        if not self._outside:
            odom, shift = self._correction.of(self._tracker.map_to_odometry())
            link = convert.transform_message(now + TRANSFORM_LEAD, self._frame, odom, shift)
            self._transforms.publish(TFMessage(transforms=[link]))
        lately = abs(belief.stamp - self._shown) < MARKER_SECONDS
        if not lately and self._markers.get_subscription_count():
            self._shown = belief.stamp
            self._markers.publish(belief_markers(belief, self._robot.body, self._frame))
        self._target.step(belief)

    def _tell_fault(self, belief: signals.PoseBelief | None) -> None:
        """Let the executor know why there is no belief, or why it is lost, if that has changed."""
        fault = self._laser.blindness if belief is None or belief.status == "lost" else ""
        if belief is None:
            cause = self._input.fault or self._clocks.fault(self.now()) or fault
            fault = f"waiting for {self._tracker.missing()}" + (f": {cause}" if cause else "")
        if fault != self._fault:
            self._fault = fault
            said = f"the tracker is {fault}" if belief is None else fault
            self._faults.publish(String(data=said))

    def _examine(self) -> dict[str, Finding]:
        self._follow_map()
        self._poses.follow_publishers()
        self._tell_fault(belief := self._tracker.belief())
        offset = self._clocks.fault(self.now())
        if belief is None:
            state = error(f"no belief: {self._fault}")
        elif belief.status == "lost":
            state = error(f"lost: {self._fault or 'the scans fit no place on the map'}")
        elif belief.status == "ambiguous":
            state = warning("ambiguous: several places fit the scans")
        else:
            state = fine("localised")
        return {
            "scans": self._health.of_topic(self._sensor),
            "odometry": self._health.of_topic("odom"),
            "transforms": error(self._input.fault) if self._input.fault else fine(),
            "stamps": warning(offset) if offset else fine(),
            "clock": self._clock_watch.examine(),
            "localisation": state,
        }


NODE = BeliefTracker
