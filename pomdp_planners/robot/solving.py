"""This module defines how a task gets a policy: it submits a `Problem`, and is given a future.

A simulation solves the problem in place. On ROS it becomes the goal of an action of
`solver_server`, and its policy comes back as a file.
"""

from __future__ import annotations

import time
from abc import ABC, abstractmethod
from collections.abc import Mapping
from concurrent.futures import Future
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any, ClassVar

from pomdp_planners.errors import ErrorCode, PlannerError
from pomdp_planners.formats.policies import load_policy, save_policy
from pomdp_planners.robot.driving.map_solver import MapSolver
from pomdp_planners.robot.parameters import Parameters
from pomdp_planners.solvers.base import Cancel, Progress, Report, never


@dataclass(frozen=True, eq=False)
class Solved:
    """This is a problem's policy. `figures` are further fields of its action's result."""

    policy: Any
    model: Any = None
    figures: Mapping[str, Any] = field(default_factory=dict)
    seconds: float = 0.0


class PolicyFuture(Future[Solved]):
    """This is a policy to come, with the solver's newest `progress`."""

    progress = Progress(0)

    @classmethod
    def of(cls, solved: Solved) -> PolicyFuture:
        """Return a future that is done already."""
        future = cls()
        future.set_result(solved)
        return future


@dataclass(frozen=True, eq=False)
class Job:
    """A job is what the solver has for one problem. `path` is the file to come, if there is one."""

    parameters: Parameters
    map_solver: MapSolver | None
    progress: Report | None = None
    cancel: Cancel = never
    path: Path | None = None

    @property
    def maps(self) -> MapSolver:
        """This solves navigation on the map, which a problem that `needs_map` always has."""
        assert self.map_solver is not None
        return self.map_solver

    @property
    def controls(self) -> dict[str, Any]:
        """These are the `seed`, `progress` and `cancel` of a solver's `solve`."""
        return {"seed": self.parameters.seed, "progress": self.progress, "cancel": self.cancel}

    def solve_subtasks(self) -> int:
        """Solve the map's subtasks, and return how many were not in the cache."""
        return self.maps.solve_subtasks(progress=self.progress, cancel=self.cancel)

    def prepare(self) -> int:
        """Do the same, unless there are so many that drives will solve them as they need them."""
        return self.maps.prepare(progress=self.progress, cancel=self.cancel)

    def check_canceled(self) -> None:
        """Raise if the job was canceled, since the robot must not drive by half a policy."""
        if self.cancel():
            raise PlannerError("canceled while solving", ErrorCode.CANCELED)


class Problem(ABC):
    """A problem is a frozen dataclass whose fields are those of its action's goal."""

    needs_map: ClassVar[bool] = True

    def solve(self, job: Job) -> Solved:
        """Return the policy, with the time that it took."""
        began = time.perf_counter()
        return replace(self._solve(job), seconds=time.perf_counter() - began)

    def save(self, solved: Solved, path: Path) -> None:
        """Write the policy to a file."""
        save_policy(solved.policy, path, solved.model)

    def load(self, path: Path, maps: MapSolver) -> Solved:
        """Read what `save` wrote, for the executor's map and robot."""
        return Solved(load_policy(path))

    @abstractmethod
    def _solve(self, job: Job) -> Solved: ...
