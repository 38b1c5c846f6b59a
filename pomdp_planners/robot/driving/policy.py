"""This module holds navigation policies, with all that it takes to run them on their map."""

from __future__ import annotations

from dataclasses import dataclass, field
from functools import cached_property

import numpy as np

from pomdp_planners.errors import InputError
from pomdp_planners.models.regions import RegionModel
from pomdp_planners.numerics.arrays import Floats, Ints, Mask
from pomdp_planners.policies.base import Description
from pomdp_planners.policies.two_level import Deferred, Subtask, TwoLevelPolicy
from pomdp_planners.robot.driving.deferred import Recipe
from pomdp_planners.robot.driving.lattice import Lattice
from pomdp_planners.robot.driving.model import NavigationNoise, build_model, door_readings
from pomdp_planners.world.floor_plan import FloorPlan
from pomdp_planners.world.grid import OccupancyGrid
from pomdp_planners.world.robot_spec import RobotSpec


@dataclass(frozen=True, eq=False)
class SolvedMap:
    """A `SolvedMap` is the part of a policy that no goal changes: the subtasks so far, by gate.

    Those that a drive has solved `on_demand` are kept apart, and so is the newest `to_goal`, by its
    state. Neither is stored, nor changes what kind of policy the next goal gets.
    """

    grid: OccupancyGrid
    robot: RobotSpec
    noise: NavigationNoise
    plan: FloorPlan
    lattice: Lattice
    subtasks: dict[int, Subtask]
    on_demand: dict[int, Subtask] = field(default_factory=dict)
    to_goal: dict[int, Subtask] = field(default_factory=dict)

    @cached_property
    def model(self) -> RegionModel:
        """This is the navigation POMDP on the lattice."""
        return build_model(self.lattice, self.noise, minimal=self.robot.minimal_sensors)

    @cached_property
    def doors(self) -> Ints:
        """These are the door sensor's readings (S,)."""
        return door_readings(self.lattice, self.model.gates, self.robot.minimal_sensors)

    def _describe(self, goal: list[float] | None = None) -> Description:
        states, subtasks = len(self.lattice.points), len(self.subtasks) + bool(goal)
        aim = f"the goal ({goal[0]:.2f}, {goal[1]:.2f})" if goal else "no goal yet"
        text = f"A navigation policy for {aim}: {subtasks} subtasks over {states} states."
        sizes = {"states": states, "subtasks": subtasks}
        return text, {"fingerprint": self.grid.fingerprint, "goal": goal, **sizes}


@dataclass(frozen=True, eq=False)
class NavigationPolicy:
    """This policy leads to the drivable point `goal` (2,) from anywhere on a map.

    If it has a `recipe`, the ways between doors are deferred, and solved by that when needed.
    """

    solved: SolvedMap
    goal: Floats
    levels: TwoLevelPolicy
    recipe: Recipe | None = None

    @cached_property
    def reaches_goal(self) -> Mask:
        """This marks the states (S,) from which the goal can be reached."""
        levels = self.levels
        leading = np.append(np.isfinite(levels.seconds_after), True)
        regions = np.array([subtask.region for subtask in levels.subtasks])
        return np.isin(levels.region, regions[leading])

    @property
    def arrows(self) -> tuple[Floats, Floats]:
        """These are the tails and heads (n, 2) of the moves of a robot that knows its state.

        Deferred subtasks that have not been needed have none.
        """
        levels, lattice = self.levels, self.solved.lattice
        best, actions = np.full(len(levels.region), np.inf), np.zeros(len(levels.region), int)
        afters = np.append(levels.seconds_after, 0)
        for index, (subtask, after) in enumerate(zip(levels.subtasks, afters, strict=True)):
            known = index in self.solved.subtasks or index in self.solved.on_demand
            if isinstance(subtask, Deferred) and not known:
                continue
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

    def solve_along(self, points: Floats) -> None:
        """Solve the deferred subtasks by which a drive over points (n, 2) left each region."""
        model, states = self.solved.model, self.solved.lattice.state_at.at(points, outside=0)
        for step in np.flatnonzero(np.diff(model.region[states])):
            for index in model.exits(model.region[states[step]]):
                subtask = self.levels.subtasks[index]
                if isinstance(subtask, Deferred) and states[step + 1] in subtask.targets:
                    subtask.solve()

    def check_fits(self, grid: OccupancyGrid, robot: RobotSpec, name: str = "the policy") -> None:
        """Raise `InputError` if the policy was solved for another map or another robot."""
        if self.solved.grid.fingerprint != grid.fingerprint:
            raise InputError(f"{name} was solved for another map")
        if not self.solved.robot.shares_policies_with(robot):
            raise InputError(f"{name} was solved for {self.solved.robot}, not for {robot}")

    def _describe(self) -> Description:
        return self.solved._describe(self.goal.tolist())
