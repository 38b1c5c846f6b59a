"""This module keeps the belief over the pose of a robot with minimal sensors.

A Kalman filter follows the heading as the compass has it. Particles carry the position and the
steady errors, since a bump or a silent sensor leaves a belief that is no Gaussian.
"""

from __future__ import annotations

import math
from dataclasses import dataclass

import numpy as np

from pomdp_planners.beliefs.particles import systematic
from pomdp_planners.numerics.arrays import Floats
from pomdp_planners.options import Options, option
from pomdp_planners.robot.localisation import touch_particles
from pomdp_planners.robot.localisation.pose_log import PoseLog
from pomdp_planners.robot.localisation.touch_particles import BIAS, SCALE, Reading, mean_shift
from pomdp_planners.robot.localisation.tracker import check_pose
from pomdp_planners.robot.signals import PoseBelief, Senses
from pomdp_planners.world.clearance import Clearance
from pomdp_planners.world.drivable import DrivableSpace
from pomdp_planners.world.floor_plan import Point
from pomdp_planners.world.geometry import Pose, wrap
from pomdp_planners.world.minimal_sensors import GOAL_SHARE, MinimalSpec, door_frames
from pomdp_planners.world.robot_spec import RobotSpec

TIMEOUT = 1.0  # s with no reading after which there is no belief
SLOWEST = 0.25  # of the top speed
UPDATE_DISTANCE = 0.015  # m: the same reading from the same place says nothing new
UNLIKELY, MAX_UNLIKELY = 0.1, 4  # readings so unlikely, so many in a row, scatter the particles
SCATTER = 0.4  # m
JITTER = 0.15  # of the steady errors' deviations, at each resampling
SHARPEST, WIDEST = 0.1, 0.6  # m: the widths at which a mode is sought
HYSTERESIS = 0.4  # the tracked mode is kept while it has this share of the best's density


@dataclass(frozen=True, kw_only=True)
class TouchOptions(Options):
    """These options tune the filter. Noises are deviations, which grow with the motion's root."""

    particles: int = option(1500, "Number of particles in the belief", 50, 1_000_000)
    slip: float = option(0.05, "Position error after 1 m at top speed, m", 0.001, 1)
    heading_noise: float = option(0.15, "Yaw error after 1 m or 1 rad, rad", 0.001, 2)
    scale_error: float = option(0.03, "Steady error of the odometry's distances", 0, 0.5)
    initial_noise: float = option(0.1, "Error of the initial position, m", 0.001, 5)


class TouchTracker:
    """This tracker turns odometry and senses into a belief. `goal` is where the goal's mark is."""

    def __init__(
        self, robot: RobotSpec, spec: MinimalSpec, options: TouchOptions, rng: np.random.Generator
    ) -> None:
        self._robot, self._spec, self._options, self._rng = robot, spec, options, rng
        self._steady_deviations = options.scale_error, spec.compass_bias
        self.goal: Point | None = None
        self._map: Clearance | None = None
        self._odometry = PoseLog()
        self._particles: Floats = np.zeros((0, 4))
        self._weights: Floats = np.zeros(0)
        self._heading, self._variance = 0.0, math.inf
        self._pose = Pose()
        self._covariance: Floats = np.eye(3)
        self._anchor: Pose | None = None  # the odometry at the filter's time
        self._last: Senses | None = None
        self._since_update, self._unlikely_run = math.inf, 0

    @property
    def now(self) -> float | None:
        """Return the time of the newest odometry, or None before the first."""
        return self._odometry.stamps[-1] if self._odometry.stamps else None

    def use_map(self, clearance: Clearance, frames: Floats | None = None) -> None:
        """Localise on this map from now on. Its door `frames` are found if they are not given."""
        if frames is None:
            frames = door_frames(DrivableSpace(clearance, self._robot))
        self._map, self._frames = clearance, frames

    def reset(self, pose: Pose, covariance: Floats | None = None, stamp: float = math.inf) -> None:
        """Draw the particles around the pose where the robot is, or was at `stamp`."""
        options, count = self._options, self._options.particles
        if covariance is None:
            covariance = np.diag([options.initial_noise, options.initial_noise, 0.1]) ** 2
        check_pose(pose, covariance)
        steady = self._rng.normal((1, 0), self._steady_deviations, (count, 2))
        places = self._rng.multivariate_normal(pose[:2], covariance[:2, :2], count)
        self._particles, self._weights = np.hstack([places, steady]), np.full(count, 1 / count)
        self._heading, self._variance = pose.yaw, covariance[2, 2] + self._spec.compass_bias**2
        self._pose, self._covariance, self._since_update = pose, covariance, math.inf
        self._anchor = self._odometry.at(stamp) if self._odometry.stamps else None

    def add_odometry(self, stamp: float, pose: Pose) -> None:
        """Take the base's own, drifting estimate of its pose."""
        if self._odometry.add(stamp, pose):  # the clock jumped back
            self._anchor = self._last = None

    def add_senses(self, senses: Senses) -> None:
        """Predict up to a reading's time and correct by it, unless it is out of order."""
        before, usable = self._last, self._odometry.stamps and self._map and len(self._weights)
        if not usable or (before and senses.stamp <= before.stamp):
            return
        odometry = self._odometry.at(senses.stamp)
        step, self._anchor, self._last = (self._anchor or odometry).to(odometry), odometry, senses
        if senses.bumper:  # the wheels spin
            step = Pose() if before and before.bumper else Pose(*(0.5 * part for part in step))
        self._predict(step, senses.compass, senses.stamp - before.stamp if before else 1e-9)
        self._correct(senses, before is None or senses[1:-1] != before[1:-1])
        self._estimate()

    def missing(self) -> str | None:
        """Return what keeps the tracker from having a belief, if anything."""
        if not self._odometry.stamps:
            return "odometry"
        if self._map is None:
            return "a map"
        if not len(self._weights):
            return "an initial pose"
        silent = self._last is None or self._odometry.stamps[-1] - self._last.stamp > TIMEOUT
        return "the minimal sensors' readings" if silent else None

    def belief(self) -> PoseBelief | None:
        """Return the tracked mode and the covariance about it, at the newest odometry's time."""
        if self.missing() or self._anchor is None or self._last is None:
            return None
        since = Pose() if self._last.bumper else self._anchor.to(self._odometry.poses[-1])
        return PoseBelief(self._odometry.stamps[-1], self._pose.compose(since), self._covariance)

    def map_to_odometry(self) -> Pose:
        """Return the odometry frame's pose in the map, while there is a belief."""
        assert self._anchor is not None
        return self._pose.compose(self._anchor.inverse())

    def _predict(self, step: Pose, compass: float, seconds: float) -> None:
        options, distance = self._options, math.hypot(step.x, step.y)
        earlier = self._heading
        self._heading += step.yaw
        self._variance += options.heading_noise**2 * (distance + abs(step.yaw) / 4) + 1e-7
        if math.isfinite(compass):
            gain = self._variance / (self._variance + self._spec.compass_noise**2)
            self._heading += gain * wrap(compass - self._heading)
            self._variance *= 1 - gain
        if distance:
            turned = (self._heading - step.yaw + earlier) / 2  # the step's first heading, corrected
            # Errors persist for a time, not for a distance, so slow driving averages them out.
            pace = min(max(distance / seconds / self._robot.max_speed, SLOWEST), 1.0)
            deviation = options.slip * math.sqrt(distance * pace)
            noise = deviation * self._rng.standard_normal((len(self._weights), 2))
            touch_particles.move(self._particles, turned, step.x, step.y, noise)
        self._pose, self._since_update = self._pose.compose(step), self._since_update + distance

    def _correct(self, senses: Senses, changed: bool) -> None:
        assert self._map is not None
        particles, robot, fits = self._particles, self._robot, np.ones(len(self._weights))
        if changed or self._unlikely_run or self._since_update > UPDATE_DISTANCE:
            reach = self._spec.proximity_range
            sizes = robot.radius, reach, reach * self._spec.proximity_noise
            reading = Reading(senses.proximity, senses.bumper, senses.door, self._heading, *sizes)
            near = np.abs(self._frames - self._pose[:2]).min(axis=1).max(axis=1, initial=0) < 3
            touch_particles.weigh_senses(
                particles, self._map.field, self._frames[near], reading, fits
            )
            self._since_update = 0.0
        if self.goal and self._spec.goal_detector:
            mark = (*self.goal, GOAL_SHARE * robot.goal_tolerance)
            touch_particles.weigh_goal(particles, mark, senses.goal, fits)
        evidence = float(self._weights @ fits)
        self._weights *= fits / evidence
        self._unlikely_run = self._unlikely_run + 1 if evidence < UNLIKELY else 0
        if self._unlikely_run >= MAX_UNLIKELY:
            self._resample()
            scattered = self._particles[::3, :2]
            scattered += SCATTER * self._rng.standard_normal(scattered.shape)
            self._unlikely_run, self._since_update = 0, math.inf
        elif self._weights @ self._weights > 2 / len(fits):
            self._resample()

    def _resample(self) -> None:
        count = len(self._weights)
        self._particles = self._particles[systematic(self._weights, count, self._rng)]
        self._weights = np.full(count, 1 / count)
        # Shrinkage (Liu and West 2001) towards the prior parts copies, against overconfidence.
        steady = self._particles[:, SCALE:]
        steady[:] = (1, 0) + math.sqrt(1 - JITTER**2) * (steady - (1, 0))
        steady += JITTER * self._rng.normal(0, self._steady_deviations, (count, 2))

    def _estimate(self) -> None:
        particles, weights, width = self._particles, self._weights, SHARPEST
        # Near the goal the mean misleads: it lies where the detector's silence has left a hole.
        marked = self.goal if self._spec.goal_detector else None
        if not marked or math.dist(self._pose[:2], marked) > WIDEST:
            width = min(max(math.sqrt(np.trace(self._covariance[:2, :2])), SHARPEST), WIDEST)
        x, y, density = mean_shift(particles, weights, self._pose.x, self._pose.y, width, 2)
        sample = particles[systematic(weights, 1, self._rng)[0]]
        u, v, best = mean_shift(particles, weights, sample[0], sample[1], width, 2)
        if density < HYSTERESIS * best:
            x, y, _ = mean_shift(particles, weights, u, v, width, 5)
        offsets = particles[:, :2] - (x, y)
        self._covariance = np.diag([1e-6, 1e-6, self._variance + self._spec.compass_bias**2 / 2])
        self._covariance[:2, :2] += (offsets.T * weights) @ offsets
        self._pose = Pose(x, y, wrap(self._heading - float(weights @ particles[:, BIAS])))
