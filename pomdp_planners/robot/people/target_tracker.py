"""This module keeps the belief over a target up to date, from detections and statements."""

from __future__ import annotations

import math
from functools import partial
from typing import NamedTuple

from pomdp_planners.errors import InputError
from pomdp_planners.models.mixture.gaussians import Mixture
from pomdp_planners.numerics.arrays import Floats
from pomdp_planners.robot.driving.map_solver import MapSolver
from pomdp_planners.robot.people.detections import SILENCE, SILENT, FrameQueue
from pomdp_planners.robot.people.statements import Statement, parse_statement
from pomdp_planners.robot.people.target_belief import Patches, TargetBelief
from pomdp_planners.robot.people.target_options import TargetOptions
from pomdp_planners.robot.signals import PoseBelief
from pomdp_planners.world.detector import DetectorSpec
from pomdp_planners.world.floor_plan import Point
from pomdp_planners.world.geometry import Pose

IDLE_SECONDS = 0.5  # between updates while the detector is silent


class Target(NamedTuple):
    """A `Target` is the belief that the executor gets. `missing` names any input that it lacks."""

    stamp: float
    mixture: Mixture
    missing: str = ""


class Effect(NamedTuple):
    """An `Effect` is a statement, with the factor by which it changed each component's weight."""

    statement: Statement
    pose: Pose
    means: Floats
    factors: Floats


def patches_around(maps: MapSolver, start: Point) -> Patches:
    """Return the patches of the floor that a robot can reach from `start`."""
    return Patches(maps.floor_around(start), maps.solved.lattice, maps.space.clearance.walls)


class TargetTracker:
    """A `TargetTracker` applies frames in time order. `effect` is that of the last statement."""

    def __init__(self, patches: Patches, detector: DetectorSpec, options: TargetOptions) -> None:
        self._belief, self._options = TargetBelief(patches, detector, options), options
        self._frames = FrameQueue()
        self.effect: Effect | None = None
        self._stamp: float | None = None
        self._heard = -math.inf

    def use_patches(self, patches: Patches) -> None:
        """Go on with the same belief on a map that has changed."""
        self._belief.move_to(patches)
        self.effect = None

    def add_frame(self, stamp: float, points: Floats, in_map: bool = False) -> None:
        """Queue the detections (k, 2) of one frame, in the base's frame or in the map's."""
        self._frames.add(stamp, points, in_map)

    def step(self, robot: PoseBelief) -> Target | None:
        """Catch up with the robot's belief, and return the target's if it has changed."""
        if self._stamp is None or robot.stamp < self._stamp - SILENCE:  # or the clock jumped back
            self._frames = self._frames if self._stamp is None else FrameQueue()
            self._stamp, self._heard = robot.stamp, -math.inf
        changed = False
        for frame in self._frames.until(robot):
            self._belief.see(max(frame.stamp - self._stamp, 0.0), frame)
            self._stamp, self._heard, changed = max(self._stamp, frame.stamp), robot.stamp, True
        if not changed and robot.stamp - self._stamp >= IDLE_SECONDS:
            self._belief.wait(robot.stamp - self._stamp)
            self._stamp, changed = robot.stamp, True
        missing = SILENT if robot.stamp - self._heard > SILENCE else ""
        return Target(self._stamp, self._belief.mixture, missing) if changed else None

    def hear(self, text: str, pose: Pose) -> str:
        """Take in a statement, and give the reply."""
        floor, before = self._belief.patches.floor, self._belief.mixture
        try:
            statement = parse_statement(text, floor)
        except InputError as error:
            return str(error)
        evidence = self._belief.weigh(partial(statement.likelihood, floor, pose, self._options))
        factors = self._belief.mixture.weights / before.weights
        self.effect = Effect(statement, pose, before.means, factors)
        expected = max(0.0, 1 - (1 - evidence) / self._options.trust)
        return f"understood: {statement}. The belief had given that {expected:.0%}."
