"""The nodes' closed loop in one process, as fast as it will go."""

from __future__ import annotations

import math
from dataclasses import dataclass

import numpy as np

from pomdp_planners.arrays import Floats
from pomdp_planners.errors import ErrorCode
from pomdp_planners.robot.navigator import Navigator, Outcome
from pomdp_planners.robot.signals import PoseBelief
from pomdp_planners.robot.tracker import Tracker
from pomdp_planners.sim.base import SimulatedBase
from pomdp_planners.world.geometry import arc_lengths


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


class Episode:
    """Joins a base, a tracker and a navigator. Only sensor readings and commands pass between."""

    def __init__(self, base: SimulatedBase, tracker: Tracker, navigator: Navigator) -> None:
        self.base, self.tracker, self.navigator = base, tracker, navigator
        self._belief: PoseBelief | None = None
        self._rows = [(base.time, *base.pose)]

    def step(self) -> None:
        base, tracker = self.base, self.tracker
        tracker.add_odometry(base.time, base.odometry)
        if scan := base.scan():
            tracker.add_scan(scan)
        # As between the nodes, a belief reaches the navigator one step late.
        base.step(self.navigator.step(base.time, self._belief))
        self._belief = tracker.belief()
        self._rows.append((base.time, *base.pose))

    def run(self, time_limit: float) -> Trip:
        """Step until the task has ended and the base stands, or until the time is up."""
        base, navigator = self.base, self.navigator
        while (navigator.outcome is None or base.velocity.speed) and base.time < time_limit:
            self.step()
        late = Outcome(ErrorCode.NO_PROGRESS, f"not there after {time_limit:.0f} s")
        return Trip(navigator.outcome or late, np.array(self._rows), base.contacts)
