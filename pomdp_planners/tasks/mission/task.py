"""This module defines a mission's goal, feedback and result, and the task that carries it out."""

from __future__ import annotations

from dataclasses import dataclass

from pomdp_planners.robot.context import Context
from pomdp_planners.robot.signals import PoseBelief
from pomdp_planners.robot.solving import Solved
from pomdp_planners.tasks.base import Task
from pomdp_planners.tasks.mission.controller import MissionController, Ranges
from pomdp_planners.tasks.mission.course import Course
from pomdp_planners.tasks.mission.scenario_files import open_scenario
from pomdp_planners.tasks.mission.solving import MissionProblem
from pomdp_planners.world.floor_plan import Point

SOLVING, DRIVING = range(2)


@dataclass(frozen=True)
class MissionGoal:
    """The goal names a scenario file, or one of the paper's scenarios."""

    scenario: str

    def __post_init__(self) -> None:
        open_scenario(self.scenario)


@dataclass(frozen=True)
class MissionFeedback:
    """The feedback gives the steps driven, and the belief over the goals and the sites."""

    phase: int = SOLVING
    steps: float = 0.0
    goal_chances: tuple[float, ...] = ()
    site_chances: tuple[float, ...] = ()


@dataclass(frozen=True)
class MissionResult:
    """The result says which goal was reached."""

    solve_seconds: float
    mission_seconds: float
    goal: Point | None


class MissionTask(Task[MissionGoal, MissionController]):
    """This task drives from waypoint to waypoint. Add each range that is read to `ranges`."""

    Goal, Feedback, Result = MissionGoal, MissionFeedback, MissionResult

    def __init__(self, goal: MissionGoal, context: Context, now: float) -> None:
        super().__init__(goal, context, now)
        self.ranges = Ranges()

    def problem(self, belief: PoseBelief) -> MissionProblem:
        return MissionProblem(self.goal.scenario, belief.pose[:2])

    def start(self, solved: Solved) -> MissionController:
        course = Course(solved.model, solved.policy, self.context.rng)
        return MissionController(self.context, course, self.ranges)

    def feedback(self) -> MissionFeedback:
        if self.controller is None:
            return MissionFeedback()
        course = self.controller.course
        goals, sites = course.chances
        return MissionFeedback(DRIVING, course.steps, tuple(goals), tuple(sites))

    def result(self) -> MissionResult:
        arrived = self.outcome is not None and not self.outcome.code
        goal = self.controller.destination if self.controller and arrived else None
        return MissionResult(self.solve_seconds, self.seconds, goal)
