"""This module defines the problem of driving to a point."""

from __future__ import annotations

from dataclasses import dataclass
from pathlib import Path

from pomdp_planners.robot.driving.map_solver import MapSolver
from pomdp_planners.robot.driving.policy import NavigationPolicy
from pomdp_planners.robot.driving.storage import load_navigation, save_navigation
from pomdp_planners.robot.solving import Job, Problem, Solved
from pomdp_planners.world.floor_plan import Point


@dataclass(frozen=True)
class NavigationProblem(Problem):
    """This asks for a whole `NavigationPolicy`, or for nothing but the ways between doors."""

    goal: Point
    subtasks_only: bool = False

    def _solve(self, job: Job) -> Solved:
        if self.subtasks_only:
            return Solved(job.maps.solved, figures={"subtasks_solved": job.solve_subtasks()})
        job.maps.space.goal_point(*self.goal)  # refuses a bad goal before the long part
        figures = {"subtasks_solved": job.solve_subtasks() + 1}
        return Solved(job.maps.policy_for(*self.goal), figures=figures)

    def save(self, solved: Solved, path: Path) -> None:
        save_navigation(solved.policy, path)

    def load(self, path: Path, maps: MapSolver) -> Solved:
        policy = load_navigation(path)
        assert isinstance(policy, NavigationPolicy)
        maps.adopt(policy)
        return Solved(policy)


@dataclass(frozen=True)
class DriveProblem(NavigationProblem):
    """This asks for a policy to set off by soon. On a large floor it defers the ways between doors.

    It is what most tasks submit.
    """

    def _solve(self, job: Job) -> Solved:
        maps = job.maps
        if self.subtasks_only:
            return Solved(maps.solved, figures={"subtasks_solved": job.prepare()})
        maps.space.goal_point(*self.goal)
        count, before = job.prepare(), set(maps.solved.to_goal)
        policy = maps.policy_for(*self.goal, whole=False)
        count += len(set(maps.solved.to_goal) - before)
        return Solved(policy, figures={"subtasks_solved": count})
