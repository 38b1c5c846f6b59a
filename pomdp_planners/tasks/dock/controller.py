"""This module runs a docking as a control loop."""

from __future__ import annotations

import math

import numpy as np

from pomdp_planners.errors import ErrorCode, PlannerError
from pomdp_planners.policies.feedback import FeedbackPolicy
from pomdp_planners.robot.context import Context
from pomdp_planners.robot.control import Outcome
from pomdp_planners.robot.driving.navigator import Navigator
from pomdp_planners.robot.signals import Command, PoseBelief
from pomdp_planners.robot.solving import PolicyFuture
from pomdp_planners.tasks.base import TaskController
from pomdp_planners.tasks.dock.model import PERIOD
from pomdp_planners.tasks.dock.solving import DockProblem
from pomdp_planners.world.floor_plan import Point
from pomdp_planners.world.geometry import wrap

HANDOVER = 0.8  # m from the goal, with a clear line to it
SETTLING = 0.6  # s at rest before a plan is asked for
BACKING_SPEED, BACKING_SECONDS = 0.1, 0.8
ROUNDS = 4  # plans after an approach, at most
APPROACHES = 2  # it may find, as it docks, that it was not where it believed
SURE, CENTRED = 0.025, 0.008  # m: the belief's deviation, and its mean's distance from the goal
ASTRAY = 0.35  # m off the plan, beyond which its gains mean nothing


class DockingController(TaskController):
    """This controller approaches by `navigator`, then has plans solved and drives them.

    A plan expects every reading to come, so after each one the robot plans again: by `policy`
    while it is unsure of its position, and then straight in.
    """

    def __init__(self, context: Context, navigator: Navigator, goal: Point, policy: str) -> None:
        super().__init__(context)
        self.navigator: Navigator = navigator
        self._goal, self._policy = goal, policy
        self.plans: list[FeedbackPolicy] = []
        self.solve_seconds: list[float] = []  # of each plan
        self.docking_since: float | None = None  # when the newest approach ended
        self.elapsed: float | None = None  # in the newest plan; it stands still with no belief
        self._future: PolicyFuture | None = None
        self._approaches = self._rounds = 0
        self._busy_until, self._meanwhile, self._last = -math.inf, Command(), Command()
        self._stepped = 0.0

    @property
    def docking_seconds(self) -> float:
        """This is the time since the newest approach ended."""
        return 0.0 if self.docking_since is None else self._stepped - self.docking_since

    def _note(self, now: float, command: Command) -> None:
        self._stepped, self._last = now, command if command.speed else self._last

    def _control(self, now: float, belief: PoseBelief) -> Command:
        if self.docking_since is None:
            return self._approach(now, belief)
        if now < self._busy_until:
            return self._meanwhile if now < self._busy_until - SETTLING else Command()
        if self.elapsed is not None:
            self.elapsed += now - self._stepped
            return self._follow(now, belief, self.plans[-1], self.elapsed / PERIOD)
        if self._future is None:
            self._decide(belief)
        elif self._future.done():
            solved, self._future, self.elapsed = self._future.result(), None, 0.0
            self._rounds += 1
            self.plans.append(solved.policy)
            self.solve_seconds.append(solved.seconds)
        return Command()

    def _approach(self, now: float, belief: PoseBelief) -> Command:
        self.navigator.senses = self.senses
        command, ended = self.navigator.step(now, belief), self.navigator.outcome
        if ended and ended.code:
            raise PlannerError(ended.message, ended.code)
        if not ended and not self._can_dock_from(belief):
            return command
        self.docking_since, self._rounds = now, 0
        self._approaches += 1
        self._rest(now)
        return self._halt(now)

    def _can_dock_from(self, belief: PoseBelief) -> bool:
        if belief.status != "localised" or math.dist(belief.pose[:2], self._goal) >= HANDOVER:
            return False
        line = np.linspace(belief.pose[:2], self._goal, 16)
        return bool(self._space.clearance.of(line).min() > self._robot.radius)

    def _decide(self, belief: PoseBelief) -> None:
        miss, deviation = math.dist(belief.pose[:2], self._goal), deviation_of(belief)
        # What a laser leaves unsure is the map's own error, which no manoeuvre lessens.
        learns = self._robot.minimal_sensors and deviation > SURE
        unsure = self._policy == "ddp" and (learns or not self._rounds)
        if self._rounds < ROUNDS and (unsure or miss > CENTRED):
            name = self._policy if unsure and self._rounds < ROUNDS - 1 else "straight"
            start = belief.pose, belief.covariance
            self._future = self._context.submit(DockProblem(start, self._goal, name))
        elif miss <= self._robot.goal_tolerance:
            message = f"docked, to about {math.hypot(miss, deviation):.3f} m"
            self.outcome = Outcome(ErrorCode.NONE, message)
        elif self._approaches < APPROACHES:
            self.docking_since = None
            self.navigator.resume()
        else:
            message = f"still {miss:.2f} m from the goal after {len(self.plans)} tries at docking"
            raise PlannerError(message, ErrorCode.NO_PROGRESS)

    def _follow(
        self, now: float, belief: PoseBelief, plan: FeedbackPolicy, place: float
    ) -> Command:
        """Apply the feedback law (Erez and Smart 2010, equation 16) between two steps."""
        step = min(int(place), len(plan) - 1)
        planned = plan.means[step] + (place - step) * np.diff(plan.means, axis=0)[step]
        error = belief.pose - planned
        error[2] = wrap(error[2])
        if self.senses and self.senses.bumper:
            speed = -math.copysign(BACKING_SPEED, self._last.speed)
            self._rest(now, Command(speed, speed * self._last.turn_rate / (self._last.speed or 1)))
        elif place >= len(plan) or math.hypot(*error[:2]) > ASTRAY:
            self._rest(now)
        else:
            action = plan.actions[step] + plan.gains_on_mean()[step] @ error
            speed, curvature = action.clip(plan.low, plan.high).tolist()
            return Command(speed, speed * curvature)
        return Command()

    def _rest(self, now: float, first: Command | None = None) -> None:
        self.elapsed, self._meanwhile = None, first or Command()
        self._busy_until = now + SETTLING + (BACKING_SECONDS if first else 0.0)


def deviation_of(belief: PoseBelief) -> float:
    """Return the root mean square of the position's error."""
    return math.sqrt(np.trace(belief.covariance[:2, :2]))
