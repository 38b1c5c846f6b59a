"""This module gives the transform from the map to the odometry's frame, as tf needs it."""

from __future__ import annotations

from typing import Any

from pomdp_planners.robot import readings
from pomdp_planners.robot.localisation.pose_log import HISTORY, PoseLog
from pomdp_planners.robot.localisation.tracker_input import TrackerInput
from pomdp_planners.world.geometry import Pose


class MapCorrection:
    """This puts the base where it is believed to be, through tf's own `odom -> base`, as AMCL does.

    That transform may be an EKF's, and differ from the odometry's topic. The topic serves only
    while tf has none.
    """

    def __init__(self, inputs: TrackerInput, odom_frame: str) -> None:
        self._inputs, self._preferred = inputs, odom_frame
        self._frame, self._by_tf = "", PoseLog()

    def transforms(self, message: Any) -> None:
        """Take a `TFMessage` that the inputs have already had."""
        inputs = self._inputs
        chain = inputs.frames.lineage(inputs.tracked_frame)
        frame = self._preferred if self._preferred in chain else inputs.odom_frame
        for link in message.transforms if frame in chain[1:] else ():
            if link.child_frame_id.lstrip("/") == chain[chain.index(frame) - 1]:
                if frame != self._frame:
                    self._frame, self._by_tf = frame, PoseLog()
                matrix = inputs.frames.find(frame, inputs.tracked_frame)
                assert matrix is not None
                self._by_tf.add(readings.seconds(link.header.stamp), readings.flattened(matrix))

    def of(self, map_to_odometry: Pose) -> tuple[str, Pose]:
        """Return the frame and its pose in the map, given that of the tracker's own odometry."""
        own, by_tf = self._inputs.passed_on, self._by_tf
        if not by_tf.stamps:
            return self._inputs.odom_frame, map_to_odometry.compose(self._inputs.origin)
        then = own.stamps[-1], by_tf.stamps[-1]
        if abs(then[0] - then[1]) < HISTORY:  # or their clocks differ, and each newest must do
            then = min(then), min(then)
        base = map_to_odometry.compose(own.at(then[0]))
        return self._frame, base.compose(by_tf.at(then[1]).inverse())
