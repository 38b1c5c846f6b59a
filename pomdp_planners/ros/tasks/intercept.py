"""One goal of `intercept`: have the pursuit solved, then follow the tracker's belief."""

from __future__ import annotations

from concurrent.futures import Future

from pomdp_planners.errors import ErrorCode
from pomdp_planners.formats.policies import load_policy
from pomdp_planners.policies.mixture import MixturePolicy
from pomdp_planners.robot.control import Outcome
from pomdp_planners.robot.people.reachable_floor import ReachableFloor
from pomdp_planners.robot.people.target_tracker import Target
from pomdp_planners.robot.signals import Command
from pomdp_planners.ros import conversions as convert
from pomdp_planners.ros.goals import OpenGoal
from pomdp_planners.ros.tasks.base import Shown, Task, check_time_limit
from pomdp_planners.ros.tasks.surroundings import Surroundings
from pomdp_planners.tasks.intercept.controller import PursuitController, pursuit_policy
from pomdp_planners_msgs.action import Intercept, SolveIntercept
from pomdp_planners_msgs.msg import TargetBelief


class InterceptTask(Task):
    def __init__(self, goal: OpenGoal, around: Surroundings) -> None:
        super().__init__(goal, around)
        check_time_limit(goal.request.time_limit)
        self._solved = "intercept" if pursuit_policy(goal.request.policy) == "vb" else None
        self._floor: Future[ReachableFloor] | None = None
        self._pursuer: PursuitController | None = None
        self._target: Target | None = None
        self._listener = around.node.create_subscription(TargetBelief, "target", self._on_target, 1)

    @property
    def shown(self) -> Shown | None:
        pursuer = self._pursuer
        if pursuer is None or pursuer.aim is None:
            return None
        x, y = pursuer.aim.way[-1].tolist()
        return Shown(pursuer.navigator, (x, y))

    def advance(self, now: float) -> Command:
        command = Command()
        if self._pursuer:
            command = self._pursue(self._pursuer, now)
        elif self._floor is None:
            self._prepare(now)
        else:
            self._set_off(self._floor, now)
        return command

    def end(self, code: ErrorCode, message: str) -> None:
        self.around.node.destroy_subscription(self._listener)
        if seen := self._pursuer and self._pursuer.sighting:
            self.goal.result.target = convert.sighting_message(seen, self.around.frame)
        super().end(code, message)

    def _prepare(self, now: float) -> None:
        around = self.around
        if around.ready(self._solved, now, self.began) and around.maps and around.belief:
            self._floor = around.background.submit(around.maps.floor_around, around.belief.pose[:2])
            if self._solved:
                self.ask(self._solved, SolveIntercept.Goal(), now)

    def _set_off(self, floor: Future[ReachableFloor], now: float) -> None:
        around, solved, policy = self.around, self.request and self.request.poll(now), None
        if not floor.done() or (self.request and not solved):
            return
        if solved:
            policy = load_policy(solved.policy_file)
            self.goal.result.solve_seconds = solved.solve_seconds
        assert policy is None or isinstance(policy, MixturePolicy)
        assert around.planner is not None
        rest = around.target.reach, around.rng, around.options, around.background
        self._pursuer = PursuitController(floor.result(), policy, around.planner, *rest)
        self.began = now

    def _pursue(self, pursuer: PursuitController, now: float) -> Command:
        pursuer.target = self._target
        command, limit = pursuer.step(now, self.around.belief), self.goal.request.time_limit
        self.goal.result.pursuit_seconds = seconds = now - self.began
        self.outcome = pursuer.outcome
        if self.outcome is None and 0 < limit <= seconds:
            self.outcome = Outcome(ErrorCode.NOT_FOUND, f"nobody was reached in its {limit:g} s")
        return command

    def _on_target(self, message: TargetBelief) -> None:
        self._target = convert.target_from(message) or self._target

    def feedback(self, now: float) -> Intercept.Feedback:
        message = Intercept.Feedback()
        if (pursuer := self._pursuer) and pursuer.aim:
            message.phase, message.action = message.PURSUING, pursuer.aim.action
            message.aim = convert.point_message(*pursuer.aim.way[-1])
            message.within_reach = pursuer.within_reach
        return message


TASK = InterceptTask
