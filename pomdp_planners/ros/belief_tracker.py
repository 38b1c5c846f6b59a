"""The node `belief_tracker` tracks the pose and a target. Given a map file, it serves the map."""

from __future__ import annotations

import math
from functools import partial

import numpy as np
from geometry_msgs.msg import PointStamped, PoseWithCovarianceStamped
from nav_msgs import msg as nav
from rclpy.qos import qos_profile_sensor_data
from sensor_msgs.msg import LaserScan
from tf2_msgs.msg import TFMessage
from visualization_msgs.msg import MarkerArray

from pomdp_planners.errors import InputError
from pomdp_planners.robot.localisation.global_localiser import localiser_for
from pomdp_planners.robot.localisation.touch_tracker import TouchOptions, TouchTracker
from pomdp_planners.robot.localisation.tracker import Tracker, TrackerOptions
from pomdp_planners.robot.localisation.tracker_input import TrackerInput
from pomdp_planners.robot.readings import pose_from, seconds
from pomdp_planners.ros import conversions as convert
from pomdp_planners.ros.diagnostics import Diagnostics, Finding, error, fine, warning
from pomdp_planners.ros.display.markers import belief_markers
from pomdp_planners.ros.node import LATCHED, STATIC_TRANSFORMS, PlannerNode
from pomdp_planners.ros.target_tracking import TargetTracking
from pomdp_planners.world.clearance import Clearance
from pomdp_planners.world.geometry import Pose
from pomdp_planners.world.grid import OccupancyGrid
from pomdp_planners.world.minimal_sensors import MinimalSpec
from pomdp_planners_msgs.msg import PoseBelief, Senses

# map -> odom is dated this far ahead, as AMCL's is, so that tf2 can place the newest data with it.
TRANSFORM_LEAD = 0.1
MARKER_SECONDS = 0.09


class BeliefTracker(PlannerNode):
    """This node publishes the belief whenever a reading has moved it on."""

    def __init__(self) -> None:
        super().__init__("belief_tracker")
        self._frame, odom, base = (
            self.parameters[f"{role}_frame"] for role in ("map", "odom", "base")
        )
        self._robot = self.parameters.robot
        self._outside = self.parameters["pose_topic"]
        options = self.parameters.options("tracker", TrackerOptions)
        touch = self._touch_tracker() if self._robot.minimal_sensors else None
        if touch and self._outside:
            raise InputError("pose_topic cannot be used with robot.minimal_sensors")
        self._tracker = touch or Tracker(None, options, outside=bool(self._outside))
        self._sensor = "senses" if touch else "scan"
        self._input = TrackerInput(self._tracker, odom, base)
        start = self.parameters["initial_pose"]
        if start and not self._outside:
            self._tracker.reset(Pose(*start))
        self._target = TargetTracking(self, self._input.frames)
        self._published = self._shown = math.nan
        if grid := self.load_map():
            self._use_map(grid)  # now, so that no reading is lost meanwhile
            self._map = self.create_publisher(nav.OccupancyGrid, "map", LATCHED)
            self._map.publish(convert.grid_message(grid, self.now(), self._frame))
        self._belief = self.create_publisher(PoseBelief, "belief", 1)
        self._pose = self.create_publisher(PoseWithCovarianceStamped, "pose", 1)
        self._transforms = self.create_publisher(TFMessage, "tf", 100)
        self._markers = self.create_publisher(MarkerArray, "markers/belief", 1)
        self._health = Diagnostics(self, self._examine)
        self.on_new_map(self._use_map, grid)
        self.create_subscription(TFMessage, "tf_static", self._input.transforms, STATIC_TRANSFORMS)
        self.create_subscription(TFMessage, "tf", self._input.transforms, 100)
        if not touch:
            self.create_subscription(LaserScan, "scan", self._on_scan, qos_profile_sensor_data)
        self.create_subscription(nav.Odometry, "odom", self._on_odometry, qos_profile_sensor_data)
        # AMCL latches its pose, and other localisers do not.
        topic, receive = self._outside or "initialpose", partial(self._on_pose, bool(self._outside))
        for qos in (1, LATCHED) if self._outside else (1,):
            self.create_subscription(PoseWithCovarianceStamped, topic, receive, qos)

    def close(self) -> None:
        self._target.close()

    def _use_map(self, grid: OccupancyGrid) -> None:
        self._target.use_map(grid)
        self._tracker.use_map(clearance := Clearance(grid))
        if not (self._outside or self._robot.minimal_sensors):
            localiser_for(clearance)  # or the first search would hold the belief up

    def _on_scan(self, message: LaserScan) -> None:
        self._health.heard("scan")
        self._input.scan(message)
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
        self._input.odometry(message)
        self._publish()

    def _on_pose(self, dated: bool, message: PoseWithCovarianceStamped) -> None:
        covariance = convert.covariance_from(message.pose)
        stamp = seconds(message.header.stamp) if dated else math.inf
        try:
            if (frame := message.header.frame_id.lstrip("/")) not in ("", self._frame):
                raise InputError(f"it is in the frame '{frame}', not '{self._frame}'")
            self._tracker.reset(
                pose_from(message.pose.pose), covariance if covariance.any() else None, stamp
            )
        except InputError as fault:
            self.get_logger().error(f"the pose is ignored: {fault}")

    def _publish(self) -> None:
        if self._tracker.now == self._published or (belief := self._tracker.belief()) is None:
            return
        self._published = belief.stamp
        self._belief.publish(message := convert.belief_message(belief, self._frame))
        self._pose.publish(
            PoseWithCovarianceStamped(header=message.header, pose=message.components[0])
        )
        if not self._outside:
            frames, shift = (self._frame, self._input.odom_frame), self._tracker.map_to_odometry()
            correction = convert.transform_message(belief.stamp + TRANSFORM_LEAD, *frames, shift)
            self._transforms.publish(TFMessage(transforms=[correction]))
        lately = abs(belief.stamp - self._shown) < MARKER_SECONDS
        if not lately and self._markers.get_subscription_count():
            self._shown = belief.stamp
            self._markers.publish(belief_markers(belief, self._robot.radius, self._frame))
        self._target.step(belief)

    def _examine(self) -> dict[str, Finding]:
        if (belief := self._tracker.belief()) is None:
            state = error(f"no belief: waiting for {self._tracker.missing()}")
        elif belief.status == "lost":
            state = error("lost: the scans fit no place on the map")
        elif belief.status == "ambiguous":
            state = warning("ambiguous: several places fit the scans")
        else:
            state = fine("localised")
        return {
            "scans": self._health.of_topic(self._sensor),
            "odometry": self._health.of_topic("odom"),
            "transforms": error(self._input.fault) if self._input.fault else fine(),
            "localisation": state,
        }


NODE = BeliefTracker
