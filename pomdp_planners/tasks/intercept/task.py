"""This module defines a pursuit's goal, feedback and result, and the task that carries it out."""

from __future__ import annotations

from concurrent.futures import Future
from dataclasses import dataclass

from pomdp_planners.errors import ErrorCode
from pomdp_planners.robot.control import Outcome
from pomdp_planners.robot.driving.map_solver import MapSolver
from pomdp_planners.robot.people.detections import Sighting
from pomdp_planners.robot.people.reachable_floor import ReachableFloor
from pomdp_planners.robot.people.target_tracker import Target
from pomdp_planners.robot.signals import Command, PoseBelief
from pomdp_planners.robot.solving import Solved
from pomdp_planners.tasks.base import Task, check_time_limit
from pomdp_planners.tasks.intercept.controller import PursuitController
from pomdp_planners.tasks.intercept.solving import PursuitProblem, pursuit_policy
from pomdp_planners.world.floor_plan import Point

SOLVING, PURSUING = range(2)


@dataclass(frozen=True)
class InterceptGoal:
    """The goal names a policy, and may limit the pursuit's seconds."""

    policy: str = ""
    time_limit: float = 0.0

    def __post_init__(self) -> None:
        check_time_limit(self.time_limit)
        pursuit_policy(self.policy)


@dataclass(frozen=True)
class InterceptFeedback:
    """The feedback gives the policy's choice, where it leads, and the chance of being in reach."""

    phase: int = SOLVING
    action: str = ""
    aim: Point | None = None
    within_reach: float = 0.0


@dataclass(frozen=True)
class InterceptResult:
    """The result says where and when the target was reached."""

    solve_seconds: float
    pursuit_seconds: float
    target: Sighting | None


class InterceptTask(Task[InterceptGoal, PursuitController]):
    """This task pursues a person. Set `target` to each new belief of the tracker over them."""

    Goal, Feedback, Result = InterceptGoal, InterceptFeedback, InterceptResult
    target: Target | None = None
    _floor: Future[ReachableFloor]
    _maps: MapSolver  # on which that floor is

    def problem(self, belief: PoseBelief) -> PursuitProblem | None:
        self._find_floor(belief)  # finding the rooms takes seconds, so it begins now
        return PursuitProblem() if pursuit_policy(self.goal.policy) == "vb" else None

    def start(self, solved: Solved) -> PursuitController | None:
        if not self._floor.done():
            return None
        return PursuitController(self.context, self._floor.result(), solved.policy)

    def overdue(self) -> Outcome | None:
        if not 0 < (limit := self.goal.time_limit) <= self.seconds:
            return None
        return Outcome(ErrorCode.NOT_FOUND, f"nobody was reached in its {limit:g} s")

    def feedback(self) -> InterceptFeedback:
        if not ((controller := self.controller) and controller.aim):
            return InterceptFeedback()
        action = controller.aim.action
        return InterceptFeedback(PURSUING, action, controller.destination, controller.within_reach)

    def result(self) -> InterceptResult:
        seen = self.controller.sighting if self.controller else None
        return InterceptResult(self.solve_seconds, self.seconds, seen)

    def _find_floor(self, belief: PoseBelief) -> None:
        self._maps = self.context.maps
        self._floor = self.context.preparing.submit(self._maps.floor_around, belief.pose[:2])

    def _control(
        self, controller: PursuitController, now: float, belief: PoseBelief | None
    ) -> Command:
        controller.target, controller.outdated = self.target, True
        if self._floor.done():
            if not self._floor.exception():  # or the new map covers the robot, and the next may not
                controller.use_floor(self._floor.result())
            if self._maps is self.context.maps:
                controller.outdated = False
            elif belief:
                self._find_floor(belief)
        return super()._control(controller, now, belief)
