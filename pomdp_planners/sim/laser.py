"""This module simulates a laser that sees a grid and people's legs, at once or beam by beam."""

from __future__ import annotations

import math
from collections import deque
from typing import TYPE_CHECKING

import numpy as np

from pomdp_planners.numerics.arrays import Floats
from pomdp_planners.robot.signals import Scan
from pomdp_planners.sim.bodies import LEG, STEP
from pomdp_planners.world.geometry import Pose
from pomdp_planners.world.grid import OccupancyGrid
from pomdp_planners.world.rays import cast_beams, cast_rays

if TYPE_CHECKING:
    from pomdp_planners.sim.base import SimOptions


class Laser:
    """This laser remembers its last steps, so that a sweep can take each beam at its own time."""

    def __init__(self, options: SimOptions, rng: np.random.Generator) -> None:
        self._options, self._rng = options, rng
        self.mount = Pose(options.laser_offset)
        self.period = 1 / (options.laser_rate or (5 if options.physics else 10))
        circle = np.linspace(-math.pi, math.pi, options.laser_beams, endpoint=False)
        half = max(math.radians(options.laser_field_of_view) / 2, math.tau / len(circle))
        self._angles = circle[np.abs(circle) <= half + 1e-9]
        self.sweeps = options.laser_sweep or options.physics
        self._beam_seconds = self.period / len(circle) if self.sweeps else 0.0
        self._past: deque[tuple[float, Pose, Floats]] = deque(
            maxlen=math.ceil(self.period / STEP) + 2
        )

    def note(self, time: float, pose: Pose, legs: Floats) -> None:
        """Remember where the base and the legs (n, 2) are. A sweep needs that at every step."""
        if self._past and self._past[-1][2].shape != legs.shape:  # somebody has come or gone
            self._past = deque([(*row[:2], legs) for row in self._past], self._past.maxlen)
        self._past.append((time, pose.compose(self.mount), legs))

    def is_due(self, time: float) -> bool:
        """Say whether a scan ends in the step that ends at this time."""
        return self._turns(time) > self._turns(time - STEP) and (time > 0 or not self.sweeps)

    def scan(self, world: OccupancyGrid, time: float, pose: Pose, legs: Floats) -> Scan:
        """Return the scan that is due, with the base and the legs (n, 2) as they are now."""
        options, reach = self._options, self._options.laser_range
        if self.sweeps:
            stamp = self._turns(time) * self.period - len(self._angles) * self._beam_seconds
            stamp = max(stamp, 0.0)
            poses, legs = self._at(stamp + self._beam_seconds * np.arange(len(self._angles)))
            origins, angles = poses[:, :2], poses[:, 2] + self._angles
            ranges = cast_beams(world, origins, angles, reach)
        else:
            stamp, laser = time, pose.compose(self.mount)
            origins, angles = np.array([laser[:2]]), laser.yaw + self._angles
            ranges = cast_rays(world, origins, angles, reach)[0]
        if legs.size:
            ranges = np.minimum(ranges, _ranges_to_legs(origins, angles, legs))
            ranges[ranges > reach] = np.inf
        ranges += options.laser_noise * self._rng.normal(size=len(ranges))
        ranges[self._rng.random(len(ranges)) < options.laser_dropout] = np.inf
        ranges[ranges < options.laser_min_range] = -np.inf
        return Scan(
            stamp,
            self._angles,
            ranges,
            self.mount,
            nearest=options.laser_min_range,
            reach=reach,
            beam_seconds=self._beam_seconds,
        )

    def _turns(self, time: float) -> int:
        return math.floor(time / self.period + 1e-6)

    def _at(self, times: Floats) -> tuple[Floats, Floats]:
        """Return the laser's poses (m, 3) and the legs (m, n, 2) at these times (m,)."""
        stamps, poses, legs = map(np.array, zip(*self._past, strict=True))
        poses[:, 2] = np.unwrap(poses[:, 2])
        place = np.interp(times, stamps, np.arange(len(stamps)))
        before = np.minimum(place.astype(int), len(stamps) - 2)
        share = (place - before)[:, None]
        return (
            poses[before] + share * np.diff(poses, axis=0)[before],
            legs[before] + share[..., None] * np.diff(legs, axis=0)[before],
        )


def _ranges_to_legs(origins: Floats, angles: Floats, legs: Floats) -> Floats:
    """Return how far each beam (m,) goes to a leg. The legs are (n, 2), or (m, n, 2)."""
    seen = ((legs - origins[:, None]) @ np.array([1, 1j])) * np.exp(-1j * angles)[:, None]
    squared = LEG**2 - seen.imag**2
    hit = (squared > 0) & (seen.real > 0)
    return np.where(hit, np.abs(seen.real - np.sqrt(np.abs(squared))), np.inf).min(axis=1)
