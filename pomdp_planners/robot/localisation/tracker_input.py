"""This module hands a robot's messages to the tracker, in the node and in a replay alike."""

from __future__ import annotations

import math
from collections import deque
from typing import Any

from pomdp_planners.robot import readings
from pomdp_planners.robot.localisation.pose_log import PoseLog
from pomdp_planners.robot.localisation.tracker import WAITING
from pomdp_planners.robot.readings import TransformTree
from pomdp_planners.world.geometry import Pose


class TrackerInput:
    """A `TrackerInput` converts ROS messages for a tracker, and holds scans that lack a transform.

    `base_frame` is tracked, or the odometry's child frame while no transform joins the two.
    `passed_on` is the odometry as the tracker got it, in a frame in which `odom_frame` lies at
    `origin`. `fault` names the transform that the scans lack, if any.
    """

    def __init__(
        self, tracker: Any, odom_frame: str = "odom", base_frame: str = "base_link"
    ) -> None:
        self._tracker, self.odom_frame = tracker, odom_frame
        self._base = self.tracked_frame = base_frame.lstrip("/")
        self._child, self._newest = "", Pose()  # of the odometry, as it came
        self.passed_on, self.origin = PoseLog(), Pose()
        self.frames, self.fault = TransformTree(), ""
        self._unplaced: deque[Any] = deque()

    def transforms(self, message: Any) -> None:
        """Take a `TFMessage`, and pass on the scans that waited for it."""
        readings.add_transforms(self.frames, message)
        self._place_scans()

    def odometry(self, message: Any) -> None:
        """Pass on the pose of an `Odometry` message."""
        self._moved(message, readings.pose_from(message.pose.pose))

    def odometry_in(self, transforms: Any) -> None:
        """Take the odometry from a `TFMessage`, for a recording that has it in no other form."""
        for link in transforms.transforms:
            parent, child = link.header.frame_id.split("/")[-1], link.child_frame_id.split("/")[-1]
            if parent.startswith("odom") and child in readings.BASES:
                pose = readings.planar(link.transform.translation, link.transform.rotation)
                self._moved(link, pose)

    def scan(self, message: Any) -> None:
        """Take a `LaserScan`, and pass it on once the laser's place on the base is known."""
        self._unplaced.append(message)
        self._place_scans()
        if len(self._unplaced) > WAITING:
            self._drop_scan()

    def flush(self) -> None:
        """Use or drop every scan that still waits, because no more messages will come."""
        self._tracker.flush()
        while self._unplaced:
            self._drop_scan()

    def _moved(self, message: Any, pose: Pose) -> None:
        self.odom_frame = message.header.frame_id.lstrip("/") or self.odom_frame
        if not math.isfinite(sum(pose)):
            return
        self._child, stamp = message.child_frame_id.lstrip("/"), message.header.stamp
        offset, self._newest = self._choose_frame(), pose
        if offset:
            pose = self.origin.compose(pose).compose(offset)
        self.passed_on.add(readings.seconds(stamp), pose)
        self._tracker.add_odometry(readings.seconds(stamp), pose)

    def _choose_frame(self) -> Pose | None:
        """Set `tracked_frame`, and return its place in the odometry's child frame, if another."""
        child, newest = self._child, self._newest
        offset = self._base_in(child) if child not in ("", self._base) else None
        if offset and self.tracked_frame == child:  # the transform came late: spare the jump
            self.origin = self.origin.compose(newest).compose(newest.compose(offset).inverse())
        self.tracked_frame = self._base if offset or not child else child
        return offset

    def _base_in(self, child: str) -> Pose | None:
        """Return where the base's frame is in another, if both are fixed to the robot."""
        own, base = self.frames.lineage(child), self.frames.lineage(self._base)
        common = next((frame for frame in own if frame in base), self.odom_frame)
        if common in self.frames.lineage(self.odom_frame):
            return None
        matrix = self.frames.find(child, self._base)
        return None if matrix is None else readings.flattened(matrix)

    def _place_scans(self) -> None:
        if not self._unplaced:
            return
        self._choose_frame()
        frame = self._unplaced[-1].header.frame_id
        mount = readings.laser_mount(self.frames, frame, self.tracked_frame, self._base)
        if mount is None:
            self.fault = readings.no_mount(frame, self.tracked_frame)
            return
        self.fault = ""
        while self._unplaced:
            if self._unplaced[0].header.frame_id == frame:
                self._tracker.add_scan(readings.scan_from(self._unplaced.popleft(), mount))
            else:
                self._drop_scan()

    def _drop_scan(self) -> None:
        self._tracker.on_scan(readings.seconds(self._unplaced.popleft().header.stamp))
