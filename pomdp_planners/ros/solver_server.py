"""The node `solver_server` offers the solvers as actions."""

from __future__ import annotations

from collections.abc import Callable
from concurrent.futures import Future
from functools import partial

from visualization_msgs.msg import MarkerArray

from pomdp_planners.errors import ErrorCode, InputError
from pomdp_planners.robot.solving import Problem
from pomdp_planners.ros.display.markers import room_markers
from pomdp_planners.ros.goals import OpenGoal, serve
from pomdp_planners.ros.job_queue import JobQueue
from pomdp_planners.ros.map_link import MapLink
from pomdp_planners.ros.node import LATCHED, PlannerNode
from pomdp_planners.ros.records import read_record
from pomdp_planners.ros.solver_jobs import ModelProblem, find_rooms, solve
from pomdp_planners.tasks import problem_classes
from pomdp_planners.world.floor_plan import FloorPlan
from pomdp_planners.world.grid import OccupancyGrid

MAP_PATIENCE = 8.0  # s that a goal waits for the first map, which DDS can take three to resend


class SolverServer(PlannerNode):
    """This node solves the tasks' problems in turn in one worker, as they need the same subtasks.

    Models take turns in another, so that a long solve never holds up the robot.
    """

    def __init__(self) -> None:
        super().__init__("solver_server")
        self.parameters.rooms  # noqa: B018  (a bad rooms file is refused at the start)
        self._grid: OccupancyGrid | None = None
        self._unseen: OccupancyGrid | None = None  # whose rooms are still to be found
        self._missing = f"no map has come on {self.resolve_topic_name('map')}"
        self._unshown: FloorPlan | None = None
        self._queue, self._model_queue = JobQueue(self), JobQueue(self)
        self._markers = self.create_publisher(MarkerArray, "markers/rooms", LATCHED)
        self.create_timer(1.0, self._show_rooms)
        self.create_timer(0.5, self._find_rooms)
        MapLink(self, self._use_map)
        self._servers = [
            serve(self, name, partial(self._begin, name, problem))
            for name, problem in (problem_classes() | {"solve_model": ModelProblem}).items()
        ]

    def close(self) -> None:
        self._queue.close()
        self._model_queue.close()

    def _use_map(self, grid: OccupancyGrid | InputError) -> None:
        if isinstance(grid, InputError):
            self._grid, self._missing = None, str(grid)
            self.get_logger().error(self._missing)
        else:
            self._grid = self._unseen = grid
            self._find_rooms()

    def _find_rooms(self) -> None:
        """Prepare the newest map while there is nothing else to do, so that maps never queue."""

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

        if self._unseen and self._queue.idle:
            self._queue.submit(partial(find_rooms, self.parameters, self._unseen), prepared)
            self._unseen = None

    def _show_rooms(self) -> None:
        if self._unshown and self._markers.get_subscription_count():
            self._markers.publish(room_markers(self._unshown, self.parameters["map_frame"]))
            self._unshown = None

    def _begin(self, name: str, kind: type[Problem], goal: OpenGoal) -> None:
        problem = read_record(kind, goal.request)
        queue = self._model_queue if kind is ModelProblem else self._queue

        def begin() -> None:
            grid = self._grid if kind.needs_map else None
            queue.serve(goal, name, partial(solve, problem, self.parameters, grid))

        if kind.needs_map and self._grid is None:
            self._wait_for_map(goal, begin)
        else:
            begin()

    def _wait_for_map(self, goal: OpenGoal, begin: Callable[[], None]) -> None:
        ticks = iter(range(round(MAP_PATIENCE / 0.1)))

        def look() -> None:
            if self._grid is None and not goal.ended.done() and next(ticks, None) is not None:
                return
            self.destroy_timer(timer)
            if self._grid is None:
                goal.end(ErrorCode.NO_MAP, self._missing)
            elif not goal.ended.done():
                begin()

        timer = self.create_timer(0.1, look)
        goal.on_cancel = partial(goal.end, ErrorCode.CANCELED, "canceled before solving began")


NODE = SolverServer
