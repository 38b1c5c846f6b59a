"""This module solves navigation policies, and keeps what all goals share in memory and on disk."""

from __future__ import annotations

import logging
from collections.abc import Mapping
from concurrent.futures import Executor
from contextlib import nullcontext
from functools import cached_property
from pathlib import Path

from pomdp_planners.errors import ErrorCode, InputError, PlannerError
from pomdp_planners.formats.checkpoint import Checkpoint
from pomdp_planners.numerics.arrays import Floats, fingerprint
from pomdp_planners.numerics.parallel import InlineExecutor, current_cluster, process_pool
from pomdp_planners.policies.two_level import Subtask
from pomdp_planners.robot.driving.lattice import build_lattice
from pomdp_planners.robot.driving.model import NavigationNoise
from pomdp_planners.robot.driving.policy import NavigationPolicy, SolvedMap
from pomdp_planners.robot.driving.storage import load_navigation, save_navigation
from pomdp_planners.robot.people.reachable_floor import ReachableFloor, floor_around
from pomdp_planners.solvers.base import Cancel, Report
from pomdp_planners.solvers.subtasks import Subtasks
from pomdp_planners.world.clearance import Clearance
from pomdp_planners.world.drivable import DrivableSpace
from pomdp_planners.world.floor_plan import FloorPlan, Point, RoomHints, find_rooms
from pomdp_planners.world.grid import OccupancyGrid
from pomdp_planners.world.minimal_sensors import door_frames
from pomdp_planners.world.robot_spec import RobotSpec

logger = logging.getLogger(__name__)

REVISION = 4  # part of the cache key: raise it when the rooms, the lattice or the model change
POOL_WORTHY = 2e6  # states squared, summed over subtasks: less is done before a pool has started


class MapSolver:
    """This solves navigation on one map, for one robot. `cache` is a folder, or None."""

    def __init__(
        self,
        grid: OccupancyGrid,
        *,
        robot: RobotSpec | None = None,
        hints: RoomHints | None = None,
        noise: NavigationNoise | None = None,
        solver: Subtasks | None = None,
        seed: int = 0,
        cache: Path | None = None,
    ) -> None:
        self.grid, self.robot = grid, robot or RobotSpec()
        self._hints, self._noise = hints or RoomHints(), noise or NavigationNoise()
        self._solver, self._seed = solver or Subtasks(), seed
        settings = (self.robot, self._hints, self._noise, self._solver, seed)
        key = fingerprint(REVISION, grid.fingerprint, *settings)
        self._file = None if cache is None else Path(cache) / f"{key}.npz"

    @cached_property
    def space(self) -> DrivableSpace:
        """This is where the robot fits."""
        return DrivableSpace(Clearance(self.grid, keep_out=True), self.robot)

    @cached_property
    def plan(self) -> FloorPlan:
        """These are the map's rooms and doors."""
        return find_rooms(self.space, self._hints)

    @cached_property
    def door_frames(self) -> Floats:
        """These are the ends (n, 2, 2) of the doors that minimal sensors can detect."""
        return door_frames(self.space)

    @cached_property
    def solved(self) -> SolvedMap:
        """These are the rooms, the lattice, and the subtasks solved so far."""
        if self._file and self._file.exists():
            try:
                cached = load_navigation(self._file)
                expected = self.grid.fingerprint
                if isinstance(cached, SolvedMap) and cached.grid.fingerprint == expected:
                    return cached
            except InputError as error:
                logger.warning(f"{error}; solving again")
        self.space.check_not_empty()
        lattice = build_lattice(self.space, self.plan)
        return SolvedMap(self.grid, self.robot, self._noise, self.plan, lattice, {})

    def solve_subtasks(
        self,
        *,
        time_limit: float | None = None,
        progress: Report | None = None,
        cancel: Cancel | None = None,
        executor: Executor | None = None,
    ) -> int:
        """Solve the missing ways between doors, on every core by default; return their number.

        If it is stopped, it keeps those that it finished and raises `PlannerError`.
        """
        subtasks, model = self.solved.subtasks, self.solved.model
        before = len(subtasks)
        checkpoint = Checkpoint(self._save)

        def keep(done: Mapping[int, Subtask]) -> None:
            subtasks.update(done)
            checkpoint.changed()

        with checkpoint, nullcontext(executor) if executor else self._pool() as pool:
            solution = self._solver.solve(
                model,
                seed=self._seed,
                time_limit=time_limit,
                progress=progress,
                cancel=cancel,
                executor=pool,
                solved=subtasks,
                keep=keep,
            )
        if not solution.converged:
            message = f"solving stopped after {len(subtasks)} of {len(model.gates)} subtasks"
            raise PlannerError(message, ErrorCode.CANCELED)
        return len(subtasks) - before

    def policy_for(self, x: float, y: float) -> NavigationPolicy:
        """Return the policy for a goal. With the subtasks solved, only its own room is left."""
        goal = self.space.goal_point(x, y)
        self.solve_subtasks()
        solved = self.solved
        state = int(solved.lattice.state_at.at(goal, outside=0))
        levels = self._solver.for_goal(solved.model, solved.subtasks, state, seed=self._seed)
        return NavigationPolicy(solved, goal, levels)

    def floor_around(self, start: Point) -> ReachableFloor:
        """Return the part of the map that the robot can reach from there."""
        return floor_around(self.space, self.solved.plan, self.solved.lattice, start)

    def _save(self) -> None:
        if self._file:
            save_navigation(self.solved, self._file)

    def _pool(self) -> Executor:
        model = self.solved.model
        missing = [gate for i, gate in enumerate(model.gates) if i not in self.solved.subtasks]
        work = sum(int((model.region == gate.source).sum()) ** 2 for gate in missing)
        work *= 20 if model.blind_steps or self._solver.mcvi else 1
        least = 0 if current_cluster() else POOL_WORTHY
        return process_pool() if work > least else InlineExecutor()
