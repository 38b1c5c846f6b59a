"""This module lets a command through only as far as the belief, sensors and base allow."""

from __future__ import annotations

import math
from abc import ABC, abstractmethod
from enum import Enum
from typing import TYPE_CHECKING

import numpy as np

from pomdp_planners.errors import ErrorCode, PlannerError
from pomdp_planners.robot.command_log import CommandLog
from pomdp_planners.robot.control import NavigatorOptions
from pomdp_planners.robot.safety.stalls import StallDetector
from pomdp_planners.robot.signals import Command, PoseBelief, Scan, Senses
from pomdp_planners.world.live_clearance import LiveClearance
from pomdp_planners.world.robot_spec import RobotSpec

if TYPE_CHECKING:
    from pomdp_planners.robot.safety.surroundings import Surroundings

OLDEST = 1.0  # s: the greatest age of a reading by its stamp, however lately it came
FREE_AGAIN = 0.5  # s for which a hold outlasts the last command that it stopped
FREED, FORGOTTEN = 0.1, 3.0  # m or s after which the next hold is a new one
LIGHT = 0.2  # m/s at which a contact counts as light
SIGMAS = 1.5  # standard deviations by which a wall may be nearer than it is believed to be


class Hold(Enum):
    """A `Hold` is why the guard keeps the base from moving as its task asks."""

    PERSON = "a person is in the way"
    OBSTACLE = "an obstacle is in the way"
    TOO_NEAR = "something is too near for the laser to measure"
    UNSEEN = "the laser does not see where the base would go"


class Guard(ABC):
    """A `Guard` watches one task: feed it readings, `check` before each step, `limit` its commands.

    `belief` is the newest that came without a fault, so it grows old while there is one. `sent`
    has the commands as they went to the base.
    """

    senses: Senses | None = None  # the newest reading, on a robot with minimal sensors
    surroundings: Surroundings | None = None  # on a robot with a laser
    scan: Scan | None = None  # its newest

    def __init__(
        self, clearance: LiveClearance, robot: RobotSpec, options: NavigatorOptions, now: float
    ) -> None:
        self._clearance, self._robot, self._options = clearance, robot, options
        self.belief: PoseBelief | None = None
        self._newest: PoseBelief | None = None
        self.sent = CommandLog(math.ceil(2 * OLDEST * options.control_rate))
        self._last, self._stepped, self._fine, self._heard = Command(), now, now, -math.inf
        self._faulty: PlannerError | None = PlannerError("", ErrorCode.NO_BELIEF)
        self._stalls = StallDetector(by_touch=robot.minimal_sensors)
        self._hold: Hold | None = None
        self._last_hold: Hold | None = None
        self._freed = 0.0  # metres since it began
        self._held_since = self._held_until = -math.inf

    @property
    def waiting_for(self) -> str:
        """This says what keeps the base still, or is empty."""
        return str(self._faulty or (self._hold.value if self._hold else ""))

    @property
    def blind_reverse(self) -> float:
        """This is how far one stroke of a path may reverse."""
        return math.inf

    def held_for(self, now: float, *causes: Hold) -> float:
        """Return how long the base has been held for one of these causes, or else 0."""
        return now - self._held_since if self._hold in causes else 0.0

    def add_belief(self, belief: PoseBelief | None) -> None:
        """Take the tracker's newest belief. None leaves the last one in place."""
        self._newest = belief or self._newest

    def check(self, now: float) -> PoseBelief | None:
        """Return `belief` unless it is too old. Raise `PlannerError` if a fault lasts too long."""
        if now < self._stepped - OLDEST:
            raise PlannerError("the clock jumped back", ErrorCode.NO_BELIEF)
        fault = self._fault(now)
        if fault is None:
            self.belief, self._fine = self._newest, now
        elif now - self._fine > self._options.patience - self._options.belief_timeout:
            raise fault
        self._faulty = fault
        if fault or self.belief is None or (self.senses and self.senses.bumper):
            self._stalls.reset()
        else:
            self._stalls.check(now, self.belief)
        self._check_hold(now)
        return self.belief if self._is_fresh(self.belief, now) else None

    def limit(self, now: float, command: Command) -> Command:
        """Slow a command down along its own arc. Braking is never limited."""
        period = min(max(now - self._stepped, 0.0), 1 / self._options.control_rate)
        usable = not self._faulty and math.isfinite(sum(command))
        command, hold = _scaled(command, self._share_possible(command) * usable), None
        if any(command):
            share, hold = self._safe_share(now, command)
            command = self._ramped(_scaled(command, share), period)
        if hold:
            if hold is not self._last_hold or self._freed > FREED:
                self._held_since = now
            self._hold = self._last_hold = hold
            self._held_until, self._freed = now, 0.0 if self._held_since == now else self._freed
        elif any(command) or now - self._held_until > FREE_AGAIN:
            self._hold = None
            self._freed += period * (
                abs(command.speed) + abs(command.turn_rate) * self._robot.radius
            )
            self._freed += FREED * (now - self._held_until > FORGOTTEN)
        self._stalls.sent(self._last, max(now - self._stepped, 0.0))
        self._note(command, period)
        self._last, self._stepped = command, now
        self.sent.add(now, command)
        return command

    def _share_possible(self, command: Command) -> float:
        """Return the share of a command that is within the base's top speed and turn rate."""
        robot = self._robot
        tops = robot.max_speed if command.speed > 0 else robot.reverse_speed, robot.max_turn_rate
        return min([1.0, *(top / abs(x) for x, top in zip(command, tops, strict=True) if x)])

    def _ramped(self, command: Command, period: float) -> Command:
        """Return as much of a command as the limits on acceleration allow after the last one."""
        robot = self._robot
        speed = _at_most(command.speed, self._last.speed, robot.max_acceleration * period)
        turn_rate = command.turn_rate * (speed / command.speed if command.speed else 1.0)
        gain = robot.max_turn_acceleration * period
        return Command(speed, _at_most(turn_rate, self._last.turn_rate, gain))

    def _check_hold(self, now: float) -> None:
        """Raise `PlannerError` if the base has been held for longer than is worth waiting."""
        if self._hold is None:
            return
        options, waited = self._options, now - self._held_since
        patience = {Hold.PERSON: options.person_patience, Hold.OBSTACLE: options.obstacle_patience}
        if self._hold is Hold.PERSON and self.surroundings:
            self.surroundings.tracker.look_again(waited)
        if waited > max(options.patience, patience.get(self._hold, 0.0)):
            code = ErrorCode.NO_SCANS if self._hold is Hold.UNSEEN else ErrorCode.BLOCKED
            raise PlannerError(f"{self._hold.value}, also after {waited:.0f} s", code)

    def _is_fresh(self, belief: PoseBelief | None, now: float) -> bool:
        """Say whether a belief is of about now. It may be ahead, since two clocks can disagree."""
        return belief is not None and abs(now - belief.stamp) <= self._options.belief_timeout

    def _fault(self, now: float) -> PlannerError | None:
        if not self._is_fresh(self._newest, now):
            message = "no belief: the tracker is silent, or lacks odometry or an initial pose"
            return PlannerError(message, ErrorCode.NO_BELIEF)
        return None

    @abstractmethod
    def _safe_share(self, now: float, command: Command) -> tuple[float, Hold | None]:
        """Return the share of a command that is safe; and if that is none, why."""

    def _note(self, command: Command, seconds: float) -> None:  # noqa: B027
        """Take note of a command that is about to be sent, and to hold for so long."""


class TouchGuard(Guard):
    """This guard keeps a base with no laser slow wherever it might touch something."""

    def add_senses(self, now: float, senses: Senses) -> None:
        """Take a reading that came at `now`. A repeat of the last one does not count."""
        if self.senses is None or senses.stamp != self.senses.stamp:
            self.senses, self._heard = senses, now

    def _fault(self, now: float) -> PlannerError | None:
        if now - self._heard > self._options.scan_timeout:
            return PlannerError("the minimal sensors are silent", ErrorCode.NO_SCANS)
        return super()._fault(now)

    def _safe_share(self, now: float, command: Command) -> tuple[float, Hold | None]:
        return min(self._safe_speed(command) / max(abs(command.speed), 1e-9), 1.0), None

    def _safe_speed(self, command: Command) -> float:
        belief, senses = self._newest, self.senses
        if belief is None or senses is None or senses.proximity[0 if command.speed > 0 else 2]:
            return LIGHT
        deviation = math.sqrt(np.linalg.eigvalsh(belief.covariance[:2, :2])[-1].clip(0))
        gap = self._clearance.at(*belief.pose[:2]) - SIGMAS * deviation
        return max(LIGHT, float(self._robot.speed_at(gap)))


def _at_most(asked: float, last: float, gain: float) -> float:
    return math.copysign(min(abs(asked), abs(last) * (last * asked > 0) + gain), asked)


def _scaled(command: Command, share: float) -> Command:
    return Command(share * command.speed, share * command.turn_rate) if share else Command()
