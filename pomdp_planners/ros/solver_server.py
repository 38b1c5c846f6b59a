"""The solvers as actions."""

from __future__ import annotations

from collections.abc import Callable
from concurrent.futures import Future
from functools import partial
from pathlib import Path

from visualization_msgs.msg import MarkerArray

from pomdp_planners.errors import ErrorCode
from pomdp_planners.resources import cache_folder
from pomdp_planners.robot.driving.model import NavigationNoise
from pomdp_planners.robot.people.target_options import TargetOptions
from pomdp_planners.ros.display.markers import room_markers
from pomdp_planners.ros.goals import OpenGoal, serve
from pomdp_planners.ros.node import LATCHED, PlannerNode
from pomdp_planners.ros.solving.job import Settings, find_rooms, run
from pomdp_planners.ros.solving.job_queue import JobQueue
from pomdp_planners.solvers.subtasks import Subtasks
from pomdp_planners.tasks import SOLVER_ACTIONS, TASKS
from pomdp_planners.tasks.search.model import SearchOptions
from pomdp_planners.world.detector import DetectorSpec
from pomdp_planners.world.floor_plan import FloorPlan
from pomdp_planners.world.grid import OccupancyGrid
from pomdp_planners.world.minimal_sensors import MinimalSpec
from pomdp_planners.world.robot_spec import RobotSpec

MAP_PATIENCE = 8.0  # s that a goal waits for the first map, which DDS can take three to resend


class SolverServer(PlannerNode):
    """Goals on the map take turns in one worker, because they all need the same subtasks.

    Models take turns in another, so that a long solve never holds up the robot.
    """

    def __init__(self) -> None:
        super().__init__("solver_server")
        given = self.given
        self._settings = Settings(
            robot=given.options("robot", RobotSpec),
            hints=given.rooms(),
            noise=given.options("noise", NavigationNoise),
            subtasks=given.options("subtasks", Subtasks),
            seed=given["seed"],
            cache=Path(given["cache"]).expanduser() if given["cache"] else cache_folder(),
            detector=given.options("detector", DetectorSpec),
            search=given.options("search", SearchOptions),
            target=given.options("target", TargetOptions),
            descents=given["mission.descents"],
            minimal=given.options("minimal", MinimalSpec),
        )
        self._grid: OccupancyGrid | None = None
        self._unshown: FloorPlan | None = None
        self._queue, self._model_queue = JobQueue(self), JobQueue(self)
        self._markers = self.create_publisher(MarkerArray, "markers/rooms", LATCHED)
        self.create_timer(1.0, self._show_rooms)
        self.on_new_map(self._use_map)
        self._servers = [serve(self, name, partial(self._begin, name)) for name in SOLVER_ACTIONS]

    def close(self) -> None:
        self._queue.close()
        self._model_queue.close()

    def _use_map(self, grid: OccupancyGrid) -> None:
        def prepared(future: Future[FloorPlan]) -> None:
            if future.cancelled():
                return
            if error := future.exception():
                self.get_logger().error(f"cannot plan on this map: {error}")
            else:
                self._unshown = plan = future.result()
                self.get_logger().info(
                    f"the map has {len(plan.rooms)} rooms, {len(plan.doors)} doors"
                )

        self._grid = grid
        self._queue.submit(partial(find_rooms, self._settings, grid), prepared)

    def _show_rooms(self) -> None:
        if self._unshown and self._markers.get_subscription_count():
            self._markers.publish(room_markers(self._unshown, self.given["map_frame"]))
            self._unshown = None

    def _begin(self, name: str, goal: OpenGoal) -> None:
        module = SOLVER_ACTIONS[name]
        task = TASKS.get(module)
        grid = self._grid if task and task.solved_on_map else None
        if task and task.solved_on_map and grid is None:
            self._wait_for_map(goal, partial(self._begin, name, goal))
        else:
            job = partial(run, module, goal.request, self._settings, grid)
            (self._queue if task else self._model_queue).serve(goal, name, job)

    def _wait_for_map(self, goal: OpenGoal, begin: Callable[[], None]) -> None:
        ticks = iter(range(round(MAP_PATIENCE / 0.1)))

        def look() -> None:
            if self._grid is None and not goal.ended.done() and next(ticks, None) is not None:
                return
            self.destroy_timer(timer)
            if self._grid is None:
                goal.end(ErrorCode.NO_MAP, f"no map has come on {self.resolve_topic_name('map')}")
            elif not goal.ended.done():
                begin()

        timer = self.create_timer(0.1, look)
        goal.on_cancel = partial(goal.end, ErrorCode.CANCELED, "canceled before solving began")


NODE = SolverServer
