"""This module serves every task as an action, one goal at a time."""

from __future__ import annotations

import gc
import time
import traceback
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np
from geometry_msgs.msg import PointStamped
from visualization_msgs.msg import MarkerArray

from pomdp_planners.errors import ErrorCode, InputError, PlannerError
from pomdp_planners.motion.planner import LegPlanner, PlannerOptions
from pomdp_planners.robot.context import Context
from pomdp_planners.robot.control import NavigatorOptions, Outcome
from pomdp_planners.robot.driving.map_solver import MapSolver
from pomdp_planners.robot.map_feed import MapFeed
from pomdp_planners.robot.safety.guard import Hold
from pomdp_planners.ros import conversions as convert
from pomdp_planners.ros.base_port import BasePort
from pomdp_planners.ros.clock_watch import ClockWatch
from pomdp_planners.ros.diagnostics import Finding, error, fine, warning
from pomdp_planners.ros.display.drive import DriveDisplay
from pomdp_planners.ros.display.markers import clear_markers
from pomdp_planners.ros.goals import OpenGoal, serve
from pomdp_planners.ros.node import LATCHED, PlannerNode
from pomdp_planners.ros.records import read_record, write_fields
from pomdp_planners.ros.solver_client import SolverClient
from pomdp_planners.ros.tasks import TaskTopics, topics_of
from pomdp_planners.tasks import task_kinds
from pomdp_planners.world.floor_plan import Point

FEEDBACK_SECONDS = 0.25
# The endings that show something wrong with the robot, and how long they stay in the diagnostics:
# not for good, since a client may wait for all to be well before it sends another goal.
FAULT_SECONDS = 5.0
FAULTS = (
    ErrorCode.NO_BELIEF,
    ErrorCode.NO_DETECTIONS,
    ErrorCode.NO_SCANS,
    ErrorCode.LOST,
    ErrorCode.BLOCKED,
    ErrorCode.STALLED,
)


@dataclass
class _Running:
    """This is the goal in hand. It has its task, within `topics`, once there is a map."""

    name: str
    handle: OpenGoal
    goal: Any
    maps_before: int  # how many maps had come before it
    topics: TaskTopics | None = None
    began: float = 0.0
    reported: float = 0.0


class TaskServer:
    """This runs the newest goal's task at the control rate, and stops the base when it ends."""

    def __init__(self, node: PlannerNode, base: BasePort) -> None:
        self._node, self._base, self._frame = node, base, node.parameters["map_frame"]
        self._robot = node.parameters.robot
        self._planning = node.parameters.options("planner", PlannerOptions)
        self._options = node.parameters.options("navigator", NavigatorOptions)
        self._background, self._preparing = ThreadPoolExecutor(1), ThreadPoolExecutor(2)
        self._rng = np.random.default_rng(node.parameters.seed)
        self.solver = SolverClient(node, self._preparing, self._options.patience)
        self.context: Context | None = None
        self.maps = MapFeed(self._robot, self._preparing)
        topic = node.parameters["map_topic"] or "map"
        self.no_map = f"no usable map has come on the topic {topic}"  # why there is no context
        self._running: _Running | None = None
        self._fault, self._ended = "", 0.0
        self._tasks = {name: kind.task_class for name, kind in task_kinds().items()}
        self._markers = {
            name: node.create_publisher(MarkerArray, f"markers/{name}", 1)
            for name in self._tasks
            if topics_of(name).has_markers
        }
        self._goal_mark = node.create_publisher(PointStamped, "goal_mark", LATCHED)
        self._display = DriveDisplay(node, self._frame)
        self.clock = ClockWatch(node, self._on_pause)
        node.create_timer(1 / self._options.control_rate, self._tick)
        self._servers = [serve(node, name, partial(self._begin, name)) for name in self._tasks]

    def examine(self) -> Finding:
        """Return what holds the running task up, or else the fault that ended the last one."""
        if (running := self._running) is None:
            recent = self._fault and time.monotonic() - self._ended < FAULT_SECONDS
            return error(f"the last task ended: {self._fault}") if recent else fine("idle")
        cause = running.topics.task.waiting_for if running.topics else ""
        if cause == Hold.PERSON.value:  # which is no fault
            return fine(f"{running.name} waits: {cause}")
        return warning(f"{running.name} waits: {cause}") if cause else fine(f"{running.name} runs")

    def close(self) -> None:
        """End the running task, since the node is shutting down."""
        self._end(Outcome(ErrorCode.CANCELED, "the executor is shutting down"))
        self._background.shutdown(cancel_futures=True)
        self._preparing.shutdown(cancel_futures=True)

    def _take_map(self) -> None:
        """Swap in a map that has become ready. One that is refused leaves the old one outdated."""
        try:
            maps = self.maps.take()
        except PlannerError as fault:
            self.context, self.no_map = None, f"no usable map: {fault}"
            self._node.get_logger().error(f"cannot use the map: {fault}")
            if self._running and self._running.topics:
                self._end(Outcome(ErrorCode.NO_MAP, self.no_map))
        else:
            if maps and self.context:
                self.context.use_map(maps)
            elif maps:
                self.context = self._context_for(maps)

    def _context_for(self, maps: MapSolver) -> Context:
        return Context(
            parameters=self._node.parameters,
            maps=maps,
            planner=LegPlanner(maps.space.clearance, self._robot, self._planning),
            submit=self.solver.submit,
            mark_goal=self._mark_goal,
            background=self._background,
            rng=self._rng,
            preparing=self._preparing,
        )

    def _begin(self, name: str, handle: OpenGoal) -> None:
        if self._robot.minimal_sensors and task_kinds()[name].needs_laser:
            raise InputError(f"the task {name} needs a laser")
        self._end(Outcome(ErrorCode.PREEMPTED, "a newer goal took over"))
        gc.collect()  # old tasks are cycles that hold whole policies, and now the base stands
        self._base.bring_into_map(handle.request)
        self.clock.begin_waiting()
        goal = read_record(self._tasks[name].Goal, handle.request)
        self._running = _Running(name, handle, goal, self.maps.offered)
        handle.on_cancel = partial(self._cancel, handle)

    def _cancel(self, handle: OpenGoal) -> None:
        if self._running and self._running.handle is handle:
            self._end(Outcome(ErrorCode.CANCELED, "canceled"))

    def _on_pause(self) -> None:
        self._take_map()
        if self._running and self.clock.has_waited(self._node.parameters["clock_timeout"]):
            self._end(Outcome(ErrorCode.NO_CLOCK, self.clock.fault))
        elif self._running:
            self._base.stop()  # it may be a real one, whose time goes on

    def _tick(self) -> None:
        self._take_map()
        if (running := self._running) is None:
            self._base.idle()
            return
        try:
            outcome = self._step(running, self._node.now())
        except PlannerError as fault:
            outcome = Outcome(fault.code, str(fault))
        except Exception as fault:  # whatever it was, the base has to stop and the client to know
            outcome = Outcome(ErrorCode.UNKNOWN, f"the executor failed: {fault!r}")
            self._node.get_logger().error(traceback.format_exc())
        if outcome:
            self._end(outcome)

    def _step(self, running: _Running, now: float) -> Outcome | None:
        running.began = running.began or now  # simulated time is 0 until /clock has come
        if self.maps.taken < running.maps_before:
            return None  # the goal may be meant for a map that is still being prepared
        if (context := self.context) is None:
            late = now - running.began > self._options.patience
            hopeless = late and self.maps.taken == self.maps.offered
            return Outcome(ErrorCode.NO_MAP, self.no_map) if hopeless else None
        if running.topics is None:
            task = self._tasks[running.name](running.goal, context, now)
            running.topics = topics_of(running.name)(self._node, self._base.transforms, task)
        task = running.topics.task
        self._base.inform(task.guard)
        self._base.send(task.step(now))
        if task.outcome:
            return task.outcome
        self.solver.step(now, context.maps)
        if now - running.reported >= FEEDBACK_SECONDS:
            running.reported, feedback = now, running.handle.action.Feedback()
            running.handle.feedback(self._written(feedback, task.feedback()))
        self._display.show(task.navigator, context.planner.clearance, now)
        publisher = self._markers.get(running.name)
        watched = task.controller and publisher and publisher.get_subscription_count()
        if publisher and watched and (markers := running.topics.markers(now)):
            publisher.publish(markers)
        return None

    def _end(self, outcome: Outcome) -> None:
        if (running := self._running) is None:
            return
        outcome = self._base.explained(outcome)
        self._running, message = None, outcome.message
        self._base.stop()
        self.solver.cancel()
        try:
            if topics := running.topics:
                for subscription in topics.subscriptions:
                    self._node.destroy_subscription(subscription)
                message = topics.explain(outcome)
                self._written(running.handle.result, topics.task.result())
        except Exception:  # a task that has failed may have no result, and its goal must still end
            self._node.get_logger().error(traceback.format_exc())
        running.handle.end(outcome.code, message, caveat=outcome.caveat)
        self._fault, self._ended = message if outcome.code in FAULTS else "", time.monotonic()
        self._display.clear(self._node.now())
        for publisher in self._markers.values():
            publisher.publish(clear_markers(self._frame))

    def _written(self, message: Any, record: Any) -> Any:
        return write_fields(message, vars(record), convert.header(self._node.now(), self._frame))

    def _mark_goal(self, goal: Point) -> None:
        header = convert.header(self._node.now(), self._frame)
        self._goal_mark.publish(PointStamped(header=header, point=convert.point_message(*goal)))
