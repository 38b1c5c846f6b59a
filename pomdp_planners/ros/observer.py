"""This module sends goals to a `LocalStack`, and records what its simulated base truly does."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
from diagnostic_msgs.msg import DiagnosticArray
from geometry_msgs.msg import PointStamped, PoseArray, PoseWithCovarianceStamped
from nav_msgs.msg import OccupancyGrid, Odometry
from sensor_msgs.msg import LaserScan
from std_msgs.msg import String, UInt32
from tf2_msgs.msg import TFMessage
from visualization_msgs.msg import MarkerArray

from pomdp_planners.errors import ErrorCode, PlannerError
from pomdp_planners.numerics.arrays import Floats
from pomdp_planners.robot import signals
from pomdp_planners.robot.control import Outcome
from pomdp_planners.robot.readings import pose_from
from pomdp_planners.robot.readings import seconds as seconds_of
from pomdp_planners.ros import conversions as convert
from pomdp_planners.ros.client import Client, Listener
from pomdp_planners.ros.local_stack import LocalStack
from pomdp_planners.ros.node import LATCHED, STATIC_TRANSFORMS
from pomdp_planners.sim.trip import Trip
from pomdp_planners.world.bags.writer import BagWriter
from pomdp_planners.world.floor_plan import Point
from pomdp_planners_msgs.msg import Senses

STARTUP_SECONDS = 120.0
SILENCE_SECONDS = 60.0
RECORDED = {
    "tf_static": TFMessage,
    "map": OccupancyGrid,
    "tf": TFMessage,
    "odom": Odometry,
    "scan": LaserScan,
    "pose": PoseWithCovarianceStamped,
    "ground_truth": Odometry,
}
LATCHED_TOPICS = ("tf_static", "map")


class Observer(Client):
    """This client gathers rows of time, x, y and yaw in `truth`, and the person's in `walk`."""

    def __init__(self, stack: LocalStack) -> None:
        super().__init__(stack.namespace, connect_timeout=STARTUP_SECONDS, domain=stack.domain)
        self.stack = stack
        self.truth: list[tuple[float, ...]] = []
        self.speed, self.contacts = 0.0, 0
        self.node.create_subscription(Odometry, "ground_truth", self._on_truth, 1000)
        self.node.create_subscription(UInt32, "contacts", self._on_contacts, LATCHED)
        self.statements: list[tuple[float, str]] = []
        self.node.create_subscription(String, "statements", self._on_statement, 100)
        self.senses: list[signals.Senses] = []
        self.node.create_subscription(Senses, "senses", self._on_senses, 1000)
        self.outlines: list[Floats] = []
        self.walk: list[tuple[float, ...]] = []
        self.node.create_subscription(PointStamped, "person_truth", self._on_person, 1000)
        self._people: defaultdict[int, list[tuple[float, ...]]] = defaultdict(list)
        self.node.create_subscription(PoseArray, "people_truth", self._on_people, 1000)
        self._beliefs: list[tuple[float, ...]] = []

    def __enter__(self) -> Observer:
        return self

    def close(self) -> None:
        self._open.clear()  # the nodes end next, and one may have already
        super().close()

    def wait_for(self, done: Callable[[], object], timeout: float) -> bool:
        """Wait as a client does, but raise `PlannerError` if a node ends."""

        def checked() -> object:
            if not (answer := done()):
                self.stack.check()
            return answer

        return super().wait_for(checked, timeout)

    def wait(self, done: Callable[[], object], what: str, seconds: float = STARTUP_SECONDS) -> None:
        """Wait until `done()`, or raise `PlannerError` that names `what` was waited for."""
        if not self.wait_for(done, seconds):
            raise PlannerError(f"waited {seconds:.0f} s in vain for {what}")

    def wait_until_ready(self, *lacking: str) -> None:
        """Wait until the executor's diagnostics are fine, but for the subjects it is `lacking`.

        Two nodes can take seconds to find each other, long after each has found the observer.
        """
        own, faults = f"{self.stack.namespace}/executor: ".lstrip("/"), {"its first report"}

        def note(report: DiagnosticArray) -> None:
            if found := [each for each in report.status if each.name.startswith(own)]:
                faults.clear()
                faults.update(
                    each.name.removeprefix(own) for each in found if each.level != each.OK
                )

        listener = self.node.create_subscription(DiagnosticArray, "/diagnostics", note, 10)
        if not self.wait_for(lambda: self.truth and faults <= set(lacking), STARTUP_SECONDS):
            raise PlannerError(f"the executor did not get ready, for want of: {', '.join(faults)}")
        self.node.destroy_subscription(listener)

    def keep_beliefs(self) -> None:
        """Record the tracker's position and its covariance, for the trips' `beliefs`."""

        def receive(message: PoseWithCovarianceStamped) -> None:
            x, y, _ = pose_from(message.pose.pose)
            stamp, covariance = seconds_of(message.header.stamp), message.pose.covariance
            self._beliefs.append((stamp, x, y, *covariance[[0, 1, 7]]))

        self.node.create_subscription(PoseWithCovarianceStamped, "pose", receive, 1000)

    def keep_outlines(self, task: str, namespace: str) -> None:
        """Keep in `outlines` the lines of a task's first markers in this namespace."""

        def receive(message: MarkerArray) -> None:
            drawn = [marker.points for marker in message.markers if marker.ns == namespace]
            self.outlines = self.outlines or [
                np.array([(p.x, p.y) for p in line]) for line in drawn
            ]

        self.node.create_subscription(MarkerArray, f"markers/{task}", receive, 10)

    def drive(
        self, goal: Point, feedback: Listener, task: str = "navigate", **fields: Any
    ) -> tuple[Trip, Any]:
        """See a goal through that is a position."""
        return self.perform(task, feedback, pose=convert.pose_at(goal), **fields)

    def perform(self, task: str, feedback: Listener, **fields: Any) -> tuple[Trip, Any]:
        """See a goal through until the base stands. Return the trip and the action's result."""
        heard: list[Any] = []
        first = len(self.truth) - 1
        goal = self.start(task, heard.append, **fields)
        while not goal.result:
            self.wait(lambda: heard or goal.result, "word from the executor", SILENCE_SECONDS)
            while heard:
                feedback(heard.pop(0))
        rows = len(self.truth)
        self.wait(lambda: len(self.truth) > rows + 2 and not self.speed, "the base to stop")
        result = goal.result
        outcome = Outcome(ErrorCode(result.error_code), result.error_msg)
        began = self.truth[first][0]
        trip = Trip(
            outcome,
            np.array(self.truth[first:]),
            self.contacts,
            walk=np.reshape(self.walk, (-1, 3)),
            people=[np.array([r for r in rows if r[0] >= began]) for rows in self._people.values()],
            beliefs=np.reshape(self._beliefs, (-1, 6)),
            statements=self.statements,
            senses=self.senses,
            outlines=self.outlines,
        )
        return trip, result

    def _on_truth(self, message: Odometry) -> None:
        self.truth.append((seconds_of(message.header.stamp), *pose_from(message.pose.pose)))
        self.speed = message.twist.twist.linear.x

    def _on_senses(self, message: Senses) -> None:
        self.senses.append(convert.senses_from(message))

    def _on_person(self, message: PointStamped) -> None:
        self.walk.append((seconds_of(message.header.stamp), message.point.x, message.point.y))

    def _on_people(self, message: PoseArray) -> None:
        for number, pose in enumerate(message.poses):
            stamp = seconds_of(message.header.stamp)
            self._people[number].append((stamp, pose.position.x, pose.position.y))

    def _on_statement(self, message: String) -> None:
        self.statements.append((self.truth[-1][0] if self.truth else 0.0, message.data))

    def _on_contacts(self, message: UInt32) -> None:
        self.contacts = message.data


@contextmanager
def recording(observer: Observer, folder: Path) -> Iterator[None]:
    """Write a bag, dated by the simulator's clock. The observer must be ready."""
    with BagWriter(folder) as bag:

        def write(topic: str, data: bytes) -> None:
            bag.write(topic, observer.truth[-1][0], data)

        for name, kind in RECORDED.items():
            package, latched = kind.__module__.partition(".")[0], name in LATCHED_TOPICS
            bag.add_topic(f"/{name}", f"{package}/msg/{kind.__name__}", latched=latched)
            qos = STATIC_TRANSFORMS if latched else 1000
            listener = observer.node.create_subscription(
                kind, observer.stack.topic(name), partial(write, f"/{name}"), qos, raw=True
            )
            bag.callback(observer.node.destroy_subscription, listener)
        yield
