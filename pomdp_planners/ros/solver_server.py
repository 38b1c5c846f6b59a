"""The node `solver_server` offers the solvers as actions."""

from __future__ import annotations

from collections.abc import Callable
from concurrent.futures import Future
from functools import partial

from visualization_msgs.msg import MarkerArray

from pomdp_planners.errors import ErrorCode
from pomdp_planners.robot.solving import Problem
from pomdp_planners.ros.display.markers import room_markers
from pomdp_planners.ros.goals import OpenGoal, serve
from pomdp_planners.ros.job_queue import JobQueue
from pomdp_planners.ros.node import LATCHED, PlannerNode
from pomdp_planners.ros.records import read_record
from pomdp_planners.ros.solver_jobs import ModelProblem, find_rooms, solve
from pomdp_planners.tasks import solving_kinds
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
        self._unshown: FloorPlan | None = None
        self._queue, self._model_queue = JobQueue(self), JobQueue(self)
        self._markers = self.create_publisher(MarkerArray, "markers/rooms", LATCHED)
        self.create_timer(1.0, self._show_rooms)
        self.on_new_map(self._use_map)
        problems = {kind.solve_action: kind.problem_class for kind in solving_kinds()}
        self._servers = [
            serve(self, name, partial(self._begin, name, problem))
            for name, problem in (problems | {"solve_model": ModelProblem}).items()
        ]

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
        self._queue.submit(partial(find_rooms, self.parameters, grid), prepared)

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
                goal.end(ErrorCode.NO_MAP, f"no map has come on {self.resolve_topic_name('map')}")
            elif not goal.ended.done():
                begin()

        timer = self.create_timer(0.1, look)
        goal.on_cancel = partial(goal.end, ErrorCode.CANCELED, "canceled before solving began")


NODE = SolverServer
