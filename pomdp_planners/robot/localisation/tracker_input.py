"""This module hands a robot's messages to the tracker, in the node and in a replay alike."""

from __future__ import annotations

from collections import deque
from typing import Any

from pomdp_planners.robot import readings
from pomdp_planners.robot.localisation.tracker import WAITING
from pomdp_planners.robot.readings import TransformTree
from pomdp_planners.world.geometry import Pose


class TrackerInput:
    """A `TrackerInput` converts ROS messages for a tracker, and holds scans that lack a transform.

    The odometry's own child frame is tracked; the frames given are for when it names none. `fault`
    names the transform that the scans lack, if any.
    """

    def __init__(
        self, tracker: Any, odom_frame: str = "odom", base_frame: str = "base_link"
    ) -> None:
        self._tracker, self.odom_frame = tracker, odom_frame
        self._bases = (base_frame, base_frame)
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
        self._bases = (message.child_frame_id, self._bases[1])
        self._tracker.add_odometry(readings.seconds(message.header.stamp), pose)

    def _place_scans(self) -> None:
        if not self._unplaced:
            return
        frame = self._unplaced[-1].header.frame_id
        if (mount := readings.laser_mount(self.frames, frame, *self._bases)) is None:
            self.fault = readings.no_mount(frame, self._bases[0] or self._bases[1])
            return
        self.fault = ""
        while self._unplaced:
            if self._unplaced[0].header.frame_id == frame:
                self._tracker.add_scan(readings.scan_from(self._unplaced.popleft(), mount))
            else:
                self._drop_scan()

    def _drop_scan(self) -> None:
        self._tracker.on_scan(readings.seconds(self._unplaced.popleft().header.stamp))
