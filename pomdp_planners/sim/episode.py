"""The nodes' closed loop in one process, as fast as it will go."""

from __future__ import annotations

import math
from abc import ABC, abstractmethod
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, Generic, TypeVar

import numpy as np

from pomdp_planners.errors import ErrorCode, PlannerError
from pomdp_planners.motion.planner import LegPlanner
from pomdp_planners.numerics.arrays import Floats
from pomdp_planners.robot.control import MotionController, NavigatorOptions, Outcome
from pomdp_planners.robot.localisation.tracker import Tracker
from pomdp_planners.robot.safety.guard import Guard
from pomdp_planners.robot.safety.laser_guard import LaserGuard
from pomdp_planners.robot.signals import PoseBelief
from pomdp_planners.sim.base import SimulatedBase, rough_guess
from pomdp_planners.world.drivable import DrivableSpace
from pomdp_planners.world.geometry import Pose, arc_lengths


@dataclass(frozen=True, eq=False)
class Trip:
    """What happened. `trajectory` (n, 4) holds the time and the true x, y and yaw."""

    outcome: Outcome
    trajectory: Floats
    contacts: int

    @property
    def length(self) -> float:
        return float(arc_lengths(self.trajectory[:, 1:])[-1])

    @property
    def seconds(self) -> float:
        return float(self.trajectory[-1, 0] - self.trajectory[0, 0])

    @property
    def tightest_turn(self) -> float:
        """The least radius between two rows of the trajectory."""
        chords = np.diff(arc_lengths(self.trajectory[:, 1:]))
        turns = np.abs(np.diff(np.unwrap(self.trajectory[:, 3])))
        turning = turns > 1e-6
        return float(np.min(chords[turning] / (2 * np.sin(turns[turning] / 2)), initial=np.inf))

    def miss(self, goal: tuple[float, float]) -> float:
        return math.dist(self.trajectory[-1, 1:3], goal)

    def succeeded(self, goal: tuple[float, float], tolerance: float) -> bool:
        """The robot has to say that it has arrived, and be right."""
        return self.outcome.code == ErrorCode.NONE and self.miss(goal) <= tolerance


def place_at(rows: Floats, stamp: float) -> Floats:
    """The x and y of the row (time, x, y, ...) that is nearest in time."""
    return rows[np.abs(rows[:, 0] - stamp).argmin(), 1:3]


Task = TypeVar("Task", bound=MotionController)


def switch_on(
    space: DrivableSpace, start: Pose, rng: np.random.Generator
) -> tuple[SimulatedBase, Tracker, Pose]:
    """A base, and a tracker that is told only a rough guess of its pose, which comes last."""
    base = SimulatedBase(space.grid, space.robot, start, rng)
    tracker, guess = Tracker(space.clearance), rough_guess(start, rng)
    tracker.reset(guess)
    return base, tracker, guess


class Loop(ABC, Generic[Task]):
    """Joins a base, a tracker and a pilot. Only sensor readings and commands pass between."""

    tracker: Any

    def __init__(self, base: SimulatedBase, pilot: Task, guard: Guard) -> None:
        self.base, self.pilot, self._guard = base, pilot, guard
        self.belief: PoseBelief | None = None
        self._rows = [(base.time, *base.pose)]

    def step(self) -> None:
        base, tracker, guard = self.base, self.tracker, self._guard
        self._read()
        # As between the nodes, a belief reaches the pilot one step late.
        guard.add_belief(self.belief)
        try:
            guard.check(base.time)
        except PlannerError as error:
            self.pilot.outcome = self.pilot.outcome or Outcome(error.code, str(error))
        base.step(guard.limit(base.time, self.pilot.step(base.time, guard.belief)))
        self.belief = tracker.belief()
        self._rows.append((base.time, *base.pose))

    def run(self, time_limit: float) -> Trip:
        """Step until the task has ended and the base stands, or until the time is up."""
        base, pilot = self.base, self.pilot
        while (pilot.outcome is None or base.velocity.speed) and base.time < time_limit:
            self.step()
        late = Outcome(ErrorCode.NO_PROGRESS, f"not done after {time_limit:.0f} s")
        return Trip(pilot.outcome or late, np.array(self._rows), base.contacts)

    @abstractmethod
    def _read(self) -> None:
        """Hand this step's readings to whoever takes them."""


class Episode(Loop[Task]):
    """With a laser. The pilot plans with `planner`.

    At each step `sense` moves the rest of the world, and gives the pilot any other readings.
    """

    def __init__(
        self,
        base: SimulatedBase,
        tracker: Tracker,
        pilot: Task,
        planner: LegPlanner,
        sense: Callable[[], None] = lambda: None,
    ) -> None:
        self._laser = LaserGuard(planner.clearance, planner.robot, NavigatorOptions(), base.time)
        super().__init__(base, pilot, self._laser)
        self.tracker, self._sense = tracker, sense

    def _read(self) -> None:
        self.tracker.add_odometry(self.base.time, self.base.odometry)
        if scan := self.base.scan():
            self.tracker.add_scan(scan)
            self._laser.add_scan(self.base.time, scan)
        self._sense()
