"""The tasks as actions. This node alone commands the base, and stops it whenever a task ends."""

from __future__ import annotations

import gc
import sys
import traceback
from concurrent.futures import ThreadPoolExecutor
from functools import partial
from importlib import import_module

import numpy as np
from geometry_msgs.msg import PointStamped, PoseStamped
from rclpy.action import ActionClient
from visualization_msgs.msg import MarkerArray

from pomdp_planners.errors import ErrorCode, InputError, PlannerError
from pomdp_planners.motion.planner import LegPlanner, PlannerOptions
from pomdp_planners.robot.control import NavigatorOptions
from pomdp_planners.robot.driving.map_solver import MapSolver
from pomdp_planners.robot.people.target_options import TargetOptions
from pomdp_planners.robot.safety.laser_guard import LaserGuard
from pomdp_planners.robot.safety.touch_guard import TouchGuard
from pomdp_planners.robot.signals import Command
from pomdp_planners.ros.base_port import BasePort
from pomdp_planners.ros.diagnostics import Diagnostics, Finding, error, fine
from pomdp_planners.ros.display.drive import DriveDisplay
from pomdp_planners.ros.display.markers import clear_markers
from pomdp_planners.ros.goals import OpenGoal, action_type, serve
from pomdp_planners.ros.node import LATCHED, PlannerNode
from pomdp_planners.ros.tasks.base import Task
from pomdp_planners.ros.tasks.surroundings import Surroundings
from pomdp_planners.tasks import TASKS
from pomdp_planners.world.grid import OccupancyGrid
from pomdp_planners.world.robot_spec import RobotSpec
from pomdp_planners_msgs.action import Navigate

STOPS = 5  # a stop is repeated in case one is lost; then cmd_vel is left to others
SWITCH_SECONDS = 0.001  # the longest that planning may keep the interpreter from the control loop
MAKERS = {name: import_module(f"pomdp_planners.ros.tasks.{name}").TASK for name in TASKS}


class Executor(PlannerNode):
    def __init__(self) -> None:
        super().__init__("executor")
        sys.setswitchinterval(SWITCH_SECONDS)
        self._robot = self.given.options("robot", RobotSpec)
        self._planning = self.given.options("planner", PlannerOptions)
        self._around = around = Surroundings(
            node=self,
            frame=self.given["map_frame"],
            base_frame=self.given["base_frame"],
            options=self.given.options("navigator", NavigatorOptions),
            target=self.given.options("target", TargetOptions),
            solvers={
                name: ActionClient(self, action_type(task.solver), task.solver)
                for name, task in TASKS.items()
            },
            markers={
                n: self.create_publisher(MarkerArray, f"markers/{n}", 1)
                for n, task in TASKS.items()
                if task.markers
            },
            goal_mark=self.create_publisher(PointStamped, "goal_mark", LATCHED),
            background=ThreadPoolExecutor(1),
            rng=np.random.default_rng(self.given["seed"]),
        )
        health = Diagnostics(self, self._examine)
        self._base = BasePort(
            self, around.frames, around.base_frame, self._robot.minimal_sensors, health
        )
        self._guard: LaserGuard | TouchGuard | None = None
        self._task: Task | None = None
        self._stops_left = 0
        self._display = DriveDisplay(self, around.frame)
        self.on_new_map(self._use_map)
        self.create_timer(1 / around.options.control_rate, self._tick)
        self._servers = [serve(self, name, partial(self._begin, name)) for name in TASKS]
        self._own_client = ActionClient(self, Navigate, "navigate")
        self.create_subscription(PoseStamped, "goal_pose", self._on_goal_pose, 1)

    def close(self) -> None:
        self._end(ErrorCode.CANCELED, "the executor is shutting down")
        self._around.background.shutdown(cancel_futures=True)

    def _use_map(self, grid: OccupancyGrid) -> None:
        if self._around.space:
            self._end(ErrorCode.NO_MAP, "the map changed during the task")
        self._around.maps = None  # if the new map is refused, the old one is still outdated
        maps = MapSolver(grid, robot=self._robot)
        self._around.planner = LegPlanner(maps.space.clearance, self._robot, self._planning)
        self._around.maps = maps

    def _examine(self) -> dict[str, Finding]:
        served = all(solver.server_is_ready() for solver in self._around.solvers.values())
        mapless = error("no usable map has come on the topic map")
        return self._base.examine() | {
            "map": fine() if self._around.maps else mapless,
            "solver": fine() if served else error("solver_server is not running"),
        }

    def _on_goal_pose(self, pose: PoseStamped) -> None:
        self._own_client.send_goal_async(Navigate.Goal(pose=pose))

    def _begin(self, name: str, goal: OpenGoal) -> None:
        if self._robot.minimal_sensors and not TASKS[name].by_touch:
            raise InputError(f"the task {name} needs a laser")
        self._end(ErrorCode.PREEMPTED, "a newer goal took over")
        self._guard = self._around.belief = None
        gc.collect()  # old tasks are cycles that hold whole policies, and now the base stands
        self._task = task = MAKERS[name](goal, self._around)

        def cancel() -> None:
            if self._task is task:
                self._end(ErrorCode.CANCELED, "canceled")

        goal.on_cancel = cancel

    def _tick(self) -> None:
        if (task := self._task) is None:
            if self._stops_left:
                self._stops_left -= 1
                self._base.send(Command())
            return
        try:
            now = self.now()
            self._base.send(self._command(task, now))
            if shown := task.shown:
                self._display.show(shown, now)
            if outcome := task.outcome:
                self._end(outcome.code, outcome.message)
        except PlannerError as fault:
            self._end(fault.code, str(fault))
        except Exception as fault:  # whatever it was, the base has to stop and the client to know
            self._end(ErrorCode.UNKNOWN, f"the executor failed: {fault!r}")
            self.get_logger().error(traceback.format_exc())

    def _command(self, task: Task, now: float) -> Command:
        around = self._around
        if around.maps is None or around.planner is None:
            task.step(now)  # it waits for the map
            return Command()
        if self._guard is None:
            kind = TouchGuard if self._robot.minimal_sensors else LaserGuard
            self._guard = kind(around.planner.clearance, self._robot, around.options, now)
        self._base.inform(self._guard)
        self._guard.check(now)
        around.belief, around.senses = self._guard.belief, self._base.senses
        self._display.show_obstacles(around.planner.clearance, now)
        return self._guard.limit(now, task.step(now))

    def _end(self, code: ErrorCode, message: str) -> None:
        if task := self._task:
            self._base.send(Command())
            self._task, self._stops_left = None, STOPS
            task.end(code, message)
            self._display.clear(self.now())
            for markers in self._around.markers.values():
                markers.publish(clear_markers(self._around.frame))


NODE = Executor
