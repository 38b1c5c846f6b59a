"""This module holds navigation policies, with all that it takes to run them on their map."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from pomdp_planners.errors import InputError
from pomdp_planners.models.regions import RegionModel
from pomdp_planners.numerics.arrays import Floats, Mask
from pomdp_planners.policies.base import Description
from pomdp_planners.policies.two_level import Subtask, TwoLevelPolicy
from pomdp_planners.robot.driving.lattice import Lattice
from pomdp_planners.robot.driving.model import NavigationNoise, build_model
from pomdp_planners.world.floor_plan import FloorPlan
from pomdp_planners.world.grid import OccupancyGrid
from pomdp_planners.world.robot_spec import RobotSpec


@dataclass(frozen=True, eq=False)
class SolvedMap:
    """A `SolvedMap` is the part of a policy that no goal changes: the subtasks so far, by gate."""

    grid: OccupancyGrid
    robot: RobotSpec
    noise: NavigationNoise
    plan: FloorPlan
    lattice: Lattice
    subtasks: dict[int, Subtask]

    @cached_property
    def model(self) -> RegionModel:
        """This is the navigation POMDP on the lattice."""
        return build_model(self.lattice, self.noise, minimal=self.robot.minimal_sensors)

    def _describe(self, goal: list[float] | None = None) -> Description:
        states, subtasks = len(self.lattice.points), len(self.subtasks) + bool(goal)
        aim = f"the goal ({goal[0]:.2f}, {goal[1]:.2f})" if goal else "no goal yet"
        text = f"A navigation policy for {aim}: {subtasks} subtasks over {states} states."
        sizes = {"states": states, "subtasks": subtasks}
        return text, {"fingerprint": self.grid.fingerprint, "goal": goal, **sizes}


@dataclass(frozen=True, eq=False)
class NavigationPolicy:
    """This policy leads to the drivable point `goal` (2,) from anywhere on a map."""

    solved: SolvedMap
    goal: Floats
    levels: TwoLevelPolicy

    @cached_property
    def reaches_goal(self) -> Mask:
        """This marks the states (S,) from which the goal can be reached."""
        levels = self.levels
        leading = np.append(np.isfinite(levels.seconds_after), True)
        regions = np.array([subtask.region for subtask in levels.subtasks])
        return np.isin(levels.region, regions[leading])

    @cached_property
    def arrows(self) -> tuple[Floats, Floats]:
        """These are the tails and heads (n, 2) of the moves of a robot that knows its state."""
        levels, lattice = self.levels, self.solved.lattice
        best, actions = np.full(len(levels.region), np.inf), np.zeros(len(levels.region), int)
        for subtask, after in zip(levels.subtasks, np.append(levels.seconds_after, 0), strict=True):
            seconds = after - subtask.policy.vectors.max(axis=0)
            inside = levels.region[subtask.states] == subtask.region
            better = inside & (seconds < best[subtask.states])
            best[subtask.states[better]] = seconds[better]
            chosen = subtask.policy.actions[subtask.policy.vectors.argmax(axis=0)]
            actions[subtask.states[better]] = chosen[better]
        ends = lattice.neighbours[np.arange(len(best)), actions]
        ends[levels.subtasks[-1].targets] = -1
        moving = np.isfinite(best) & (ends >= 0)
        return lattice.points[moving], lattice.points[ends[moving]]

    def check_fits(self, grid: OccupancyGrid, robot: RobotSpec, name: str = "the policy") -> None:
        """Raise `InputError` if the policy was solved for another map or another robot."""
        if self.solved.grid.fingerprint != grid.fingerprint:
            raise InputError(f"{name} was solved for another map")
        if not self.solved.robot.shares_policies_with(robot):
            raise InputError(f"{name} was solved for {self.solved.robot}, not for {robot}")

    def _describe(self) -> Description:
        return self.solved._describe(self.goal.tolist())
