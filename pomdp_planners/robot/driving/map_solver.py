"""This module solves navigation policies, and keeps what all goals share in memory and on disk."""

from __future__ import annotations

import copy
from collections import deque
from collections.abc import Mapping, Sequence
from concurrent.futures import Executor
from contextlib import nullcontext
from dataclasses import dataclass, field
from functools import cached_property
from pathlib import Path

import numpy as np

from pomdp_planners.errors import ErrorCode, InputError, PlannerError
from pomdp_planners.formats.checkpoint import Checkpoint
from pomdp_planners.numerics.arrays import Floats
from pomdp_planners.numerics.parallel import InlineExecutor, current_cluster, process_pool
from pomdp_planners.policies.two_level import Deferred, Subtask
from pomdp_planners.robot.driving.cache import MapCache
from pomdp_planners.robot.driving.deferred import Recipe, defer_subtasks
from pomdp_planners.robot.driving.inheritance import inherit
from pomdp_planners.robot.driving.lattice import build_lattice
from pomdp_planners.robot.driving.model import NavigationNoise
from pomdp_planners.robot.driving.policy import NavigationPolicy, SolvedMap
from pomdp_planners.robot.people.reachable_floor import ReachableFloor, floor_around
from pomdp_planners.solvers.base import Cancel, Report
from pomdp_planners.solvers.subtasks import Subtasks, top_level
from pomdp_planners.world.clearance import Clearance
from pomdp_planners.world.drivable import DrivableSpace
from pomdp_planners.world.floor_plan import FloorPlan, Point, RoomHints, find_rooms
from pomdp_planners.world.grid import BLOCKING, UNKNOWN, OccupancyGrid
from pomdp_planners.world.minimal_sensors import door_frames
from pomdp_planners.world.robot_spec import RobotSpec

REVISION = 6  # part of the cache key: raise it when the rooms, the lattice or the model change
POOL_WORTHY = 2e6  # states squared, summed over subtasks: less is done before a pool has started
# With more subtasks missing, a drive defers them: at first, and after the map has changed.
MOST_AT_ONCE, MOST_AGAIN = 150, 24
REMEMBERED = 256  # maps


@dataclass
class History:
    """A `History` is what the versions of one live map share."""

    fingerprints: deque[str] = field(default_factory=lambda: deque(maxlen=REMEMBERED))
    used: SolvedMap | None = None  # the newest on which a policy was made, or was read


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
        history: History | None = None,
    ) -> None:
        self.grid, self.robot = grid, robot or RobotSpec()
        self._hints, self._noise = hints or RoomHints(), noise or NavigationNoise()
        self._solver, self._seed = solver or Subtasks(), seed
        self._folder, self.history = cache, history or History()
        self.history.fingerprints.append(grid.fingerprint)
        used = self.history.used  # whose squares, regions and subtasks this map may build on
        self._changed = used is not None and _share_kept(used, grid) > 0.5
        settings = (REVISION, self.robot, self._hints, self._noise, self._solver, seed)
        self._cache = None if cache is None else MapCache(Path(cache), grid, settings)
        self._unsaved = False

    def updated(self, grid: OccupancyGrid) -> MapSolver:
        """Return the solver of the map's next version. It solves only the regions that changed."""
        return MapSolver(
            grid,
            robot=self.robot,
            hints=self._hints,
            noise=self._noise,
            solver=self._solver,
            seed=self._seed,
            cache=self._folder,
            history=self.history,
        )

    def branched(self) -> MapSolver:
        """Return this solver with a history of its own, which its updates alone will change."""
        branch = copy.copy(self)
        branch.history = History(used=vars(self).get("solved"))
        branch.history.fingerprints.append(self.grid.fingerprint)
        return branch

    def knows(self, fingerprint: str) -> bool:
        """Return whether a fingerprint is that of this map, or of another of its versions."""
        return fingerprint == self.grid.fingerprint or fingerprint in self.history.fingerprints

    def supersedes(self, grid: OccupancyGrid) -> bool:
        """Return whether a map is another version of this one, and not the newest."""
        newest = self.grid.fingerprint, self.history.fingerprints[-1]
        return grid.fingerprint not in newest and self.knows(grid.fingerprint)

    @cached_property
    def space(self) -> DrivableSpace:
        """This is where the robot fits, and may be."""
        earlier = self.history.used if self._changed else None
        through = earlier.lattice.points[0] if earlier else None
        return DrivableSpace(Clearance(self.grid, keep_out=True), self.robot, through)

    @cached_property
    def plan(self) -> FloorPlan:
        """These are the map's rooms and doors, which keep-out zones do not change."""
        return find_rooms(self.space.without_keepout(), self._hints)

    @cached_property
    def door_frames(self) -> Floats:
        """These are the ends (n, 2, 2) of the doors that minimal sensors can detect."""
        return door_frames(self.space.without_keepout())

    @cached_property
    def solved(self) -> SolvedMap:
        """These are the rooms, the lattice, and the subtasks solved so far."""
        if self._cache and (cached := self._cache.load()):
            return cached
        self.space.check_not_empty()
        earlier = self.history.used if self._changed else None
        lattice = build_lattice(self.space, self.plan, earlier.lattice if earlier else None)
        solved = SolvedMap(self.grid, self.robot, self._noise, self.plan, lattice, {})
        if earlier:
            inherit(solved, earlier)
        self._unsaved = True
        return solved

    def prepare(self, *, progress: Report | None = None, cancel: Cancel | None = None) -> int:
        """Solve the missing subtasks unless a drive would defer them, and return their number.

        This caches no later version of a live map, or SLAM would keep the disk busy.
        """
        solved = self.history.used = self.solved
        missing = len(solved.model.gates) - len(solved.subtasks)
        if missing <= (MOST_AGAIN if self._changed else MOST_AT_ONCE):
            return self.solve_subtasks(progress=progress, cancel=cancel, keep=not self._changed)
        if self._unsaved and not self._changed:  # the rooms and the lattice are worth keeping
            with Checkpoint(self._save) as checkpoint:
                checkpoint.changed()
        return 0

    def solve_subtasks(
        self,
        *,
        time_limit: float | None = None,
        progress: Report | None = None,
        cancel: Cancel | None = None,
        executor: Executor | None = None,
        keep: bool = True,
    ) -> int:
        """Solve the missing ways between doors, on every core by default; return their number.

        If it is stopped, it keeps those that it finished and raises `PlannerError`. They go into
        the cache, if it is to `keep` them.
        """
        subtasks, model = self.solved.subtasks, self.solved.model
        before, self.history.used = len(subtasks), self.solved
        checkpoint = Checkpoint(self._save)

        def note(done: Mapping[int, Subtask]) -> None:
            subtasks.update(done)
            if keep:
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
                keep=note,
            )
        if not solution.converged:
            message = f"solving stopped after {len(subtasks)} of {len(model.gates)} subtasks"
            raise PlannerError(message, ErrorCode.CANCELED)
        return len(subtasks) - before

    def policy_for(self, x: float, y: float, *, whole: bool = True) -> NavigationPolicy:
        """Return the policy for a goal. With the subtasks solved, only its own room is left.

        Unless it must be `whole`, many missing subtasks are deferred until they are needed.
        """
        goal = self.space.goal_point(x, y)
        if whole:
            self.solve_subtasks()
        else:
            self.prepare()
        solved, model = self.solved, self.solved.model
        state = int(solved.lattice.state_at.at(goal, outside=0))
        if (last := solved.to_goal.get(state)) is None:
            last = self._solver.for_goal(model, state, seed=self._seed)
        solved.to_goal.clear()
        solved.to_goal[state] = last
        ways: Sequence[Subtask | Deferred]
        if len(solved.subtasks) == len(model.gates):
            recipe, ways = None, [solved.subtasks[index] for index in range(len(model.gates))]
        else:
            recipe, ways = Recipe(self._solver, self._seed), self._deferred
        return NavigationPolicy(solved, goal, top_level(model, (*ways, last)), recipe)

    def adopt(self, policy: NavigationPolicy) -> None:
        """Check a policy from another process, and hand it what this one has solved on demand."""
        if not self.knows(policy.solved.grid.fingerprint):
            raise InputError("solver_server's policy was solved for another map or keep-out mask")
        policy.check_fits(policy.solved.grid, self.robot, "solver_server's policy")
        if policy.recipe and self.history.used:
            inherit(policy.solved, self.history.used)
        self.history.used = policy.solved

    def floor_around(self, start: Point) -> ReachableFloor:
        """Return the part of the map that the robot can reach from there."""
        return floor_around(self.space, self.solved.plan, self.solved.lattice, start)

    @cached_property
    def _deferred(self) -> list[Deferred]:
        return defer_subtasks(self.solved, Recipe(self._solver, self._seed))

    def _save(self) -> None:
        self._unsaved = False
        if self._cache:
            self._cache.save(self.solved)

    def _pool(self) -> Executor:
        model = self.solved.model
        missing = [gate for i, gate in enumerate(model.gates) if i not in self.solved.subtasks]
        work = (np.bincount(model.region)[[gate.source for gate in missing]] ** 2).sum()
        work *= 20 if model.blind_steps or self._solver.mcvi else 1
        least = 0 if current_cluster() else POOL_WORTHY
        return process_pool() if work > least else InlineExecutor()


def _share_kept(earlier: SolvedMap, grid: OccupancyGrid) -> float:
    """Return how much of an earlier map's drivable floor is free on this one."""
    points = earlier.lattice.points
    cells = grid.at(points[:: len(points) // 1000 + 1], outside=UNKNOWN)
    return float(np.mean((cells > UNKNOWN) & (cells < BLOCKING)))
