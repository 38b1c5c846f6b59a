"""This module holds what the control loops of all tasks share."""

from __future__ import annotations

import math
from abc import ABC, abstractmethod
from dataclasses import dataclass

from pomdp_planners.errors import ErrorCode, PlannerError
from pomdp_planners.options import Options, option
from pomdp_planners.robot.signals import Command, PoseBelief, Senses


@dataclass(frozen=True, kw_only=True)
class NavigatorOptions(Options):
    """These are the control loop's rate, time-outs and limits."""

    control_rate: float = option(20.0, "Velocity commands a second", 5, 200)
    belief_timeout: float = option(0.4, "The base stops when the belief is this old, s", 0.05, 10)
    scan_timeout: float = option(0.4, "And when no scan has come for this long, s", 0.05, 10)
    patience: float = option(
        5.0, "A task fails after this long with no belief, scans, map or solver, s", 0.05, 600
    )
    obstacle_patience: float = option(30.0, "And this long with every way shut, s", 0, 3600)
    person_patience: float = option(90.0, "And this long behind a person, s", 0, 3600)
    person_gap: float = option(0.2, "While it moves, the least gap to a person's body, m", 0, 3)
    progress_timeout: float = option(60.0, "The task fails after this long no nearer, s", 1, 3600)
    max_recoveries: int = option(6, "Recoveries with no progress before it fails", 0, 100)
    max_deviation: float = option(0.15, "Further off its path, the robot plans anew, m", 0.02, 2)


@dataclass(frozen=True)
class Outcome:
    """An outcome is how a task ended. The code `NONE` is a success."""

    code: ErrorCode
    message: str
    caveat: bool = False  # the message of a success says what fell short, so a client is told


class MotionController(ABC):
    """A motion controller turns beliefs into velocities, until there is an `outcome`.

    On a robot with minimal sensors, set `senses` to each new reading.
    """

    outcome: Outcome | None = None
    senses: Senses | None = None
    _began = math.inf  # the time of the first step

    def step(self, now: float, belief: PoseBelief | None) -> Command:
        """Return the velocity to send, at the control rate. With no belief, stand still."""
        command, self._began = Command(), min(self._began, now)
        if self.outcome is None:
            try:
                command = self._control(now, belief) if belief else self._halt(now)
            except PlannerError as error:
                self.outcome = Outcome(error.code, str(error))
        self._note(now, command)
        return command

    @abstractmethod
    def _control(self, now: float, belief: PoseBelief) -> Command:
        """Return the velocity, or raise `PlannerError` to end the task."""

    @abstractmethod
    def _halt(self, now: float) -> Command:
        """Give up the path that is being driven, and return a command to stand still."""

    def _note(self, now: float, command: Command) -> None:  # noqa: B027
        """Take note of a command that is about to be sent."""
