"""This module keeps `belief_tracker`'s belief over a target."""

from __future__ import annotations

import math
from collections import deque
from concurrent.futures import Future, ThreadPoolExecutor

from std_msgs.msg import String
from visualization_msgs.msg import MarkerArray

from pomdp_planners.errors import InputError
from pomdp_planners.robot.driving.map_solver import MapSolver
from pomdp_planners.robot.people.target_belief import Patches
from pomdp_planners.robot.people.target_options import TargetOptions
from pomdp_planners.robot.people.target_tracker import Target, TargetTracker, patches_around
from pomdp_planners.robot.readings import TransformTree
from pomdp_planners.robot.signals import PoseBelief
from pomdp_planners.ros.conversions import target_message
from pomdp_planners.ros.detector_link import DetectorLink
from pomdp_planners.ros.display.target import target_markers
from pomdp_planners.ros.node import PlannerNode
from pomdp_planners.world.detector import DetectorSpec
from pomdp_planners.world.geometry import Pose
from pomdp_planners.world.grid import OccupancyGrid
from pomdp_planners_msgs.msg import TargetBelief

WAITING = 50  # statements
MARKER_SECONDS = 0.5
EFFECT_SECONDS = 6.0
RETRY_SECONDS = 5.0
RENEWAL_SECONDS = 30.0  # at least, between two searches for the rooms of a map that keeps changing


class TargetTracking:
    """This begins to track a target with the first statement, or the first subscriber."""

    def __init__(self, node: PlannerNode, transforms: TransformTree) -> None:
        self._node, self._transforms, self._frame = node, transforms, node.parameters["map_frame"]
        self._hints = node.parameters.rooms
        self._detector = node.parameters.options("detector", DetectorSpec)
        self._options = node.parameters.options("target", TargetOptions)
        self._belief = node.create_publisher(TargetBelief, "target", 1)
        self._replies = node.create_publisher(String, "statement_replies", WAITING)
        self._markers = node.create_publisher(MarkerArray, "markers/target", 1)
        node.create_subscription(String, "statements", self._on_statement, WAITING)
        self._background = ThreadPoolExecutor(1)
        self._maps: MapSolver | None = None
        self._patched: MapSolver | None = None  # the map of the newest patches
        self._patches: Future[Patches] | None = None
        self._tracker: TargetTracker | None = None
        self._link: DetectorLink | None = None
        self._pose: Pose | None = None
        self._said: deque[tuple[str, Pose]] = deque(maxlen=WAITING)
        self._shown = self._told = self._asked = -math.inf

    def use_map(self, grid: OccupancyGrid) -> None:
        """Take a new map. The belief moves over to it once its rooms have been found."""
        self._maps = MapSolver(grid, robot=self._node.parameters.robot, hints=self._hints)

    def close(self) -> None:
        """Stop the thread that finds the rooms."""
        self._background.shutdown(cancel_futures=True)

    def step(self, robot: PoseBelief) -> None:
        """Catch up with the robot's belief, answer one statement, and publish what has changed."""
        self._pose = robot.pose
        self._follow_map(robot)
        if (tracker := self._tracker) is None:
            return
        if self._said:
            self._replies.publish(String(data=tracker.hear(*self._said.popleft())))
            self._told, self._shown = robot.stamp, -math.inf
        if target := tracker.step(robot):
            self._publish(tracker, target)

    def _follow_map(self, robot: PoseBelief) -> None:
        """Finding the rooms takes seconds, in which both beliefs must go on."""
        if self._patches is None:
            due = abs(robot.stamp - self._asked) > self._pause
            if self._maps and self._maps is not self._patched and due and self._is_wanted():
                self._patched, self._asked = self._maps, robot.stamp
                self._patches = self._background.submit(patches_around, self._maps, robot.pose[:2])
        elif self._patches.done():
            found, self._patches = self._patches, None
            try:
                self._use_patches(found.result())
            except InputError as error:
                self._patched = None
                self._node.get_logger().error(f"cannot track a target on this map: {error}")
                while self._said and not self._tracker:
                    self._said.pop()
                    self._replies.publish(String(data=f"not used: {error}"))

    @property
    def _pause(self) -> float:
        return RENEWAL_SECONDS if self._tracker else RETRY_SECONDS

    def _is_wanted(self) -> bool:
        return bool(self._said or self._belief.get_subscription_count())

    def _use_patches(self, patches: Patches) -> None:
        if self._tracker:
            self._tracker.use_patches(patches)
        else:
            self._tracker = TargetTracker(patches, self._detector, self._options)
            self._link = DetectorLink(self._node, self._transforms, self._tracker.add_frame)

    def _on_statement(self, message: String) -> None:
        if self._pose is None:
            self._replies.publish(String(data="not used: the robot does not know where it is"))
        elif len(self._said) == WAITING:
            self._replies.publish(String(data=f"not used: {WAITING} statements are waiting"))
        else:
            self._said.append((message.data, self._pose))

    def _publish(self, tracker: TargetTracker, target: Target) -> None:
        if target.missing and self._link and self._link.fault:
            target = target._replace(missing=self._link.fault)
        self._belief.publish(target_message(target, self._frame))
        due = abs(target.stamp - self._shown) >= MARKER_SECONDS
        if due and self._markers.get_subscription_count():
            self._shown = target.stamp
            effect = tracker.effect if target.stamp - self._told < EFFECT_SECONDS else None
            self._markers.publish(target_markers(target.mixture, effect, self._frame))
