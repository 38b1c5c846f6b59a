"""This module simulates a base that slips, with drifting odometry, a noisy laser and contacts.

Whatever is not free space in its `world` is solid, and so are its `people`.
"""

from __future__ import annotations

import math
from abc import ABC, abstractmethod
from dataclasses import dataclass

import numpy as np

from pomdp_planners.errors import ErrorCode, InputError
from pomdp_planners.numerics.arrays import Floats
from pomdp_planners.options import Options, option
from pomdp_planners.robot.signals import Command, Scan
from pomdp_planners.sim.bodies import STEP as STEP
from pomdp_planners.sim.bodies import Person, gaps_to_people, overlaps
from pomdp_planners.sim.laser import Laser
from pomdp_planners.world.geometry import Pose
from pomdp_planners.world.grid import OccupancyGrid
from pomdp_planners.world.robot_spec import RobotSpec

STEPS_PER_SCAN = 2  # of the sensors other than the laser
STEERING_PLAY = 3.5  # 1/m: driving straight, the steering slips as it would at this curvature
SLIP_SECONDS = 1.0  # how long the floor's grip stays alike
HEADROOM = 2.0  # the motors can beat the acceleration that the executor plans with by this factor


@dataclass(frozen=True, kw_only=True)
class SimOptions(Options):
    """These are the simulated base's errors, as standard deviations, its laser and its world."""

    slip: float = option(0.04, "Slip, as a share of speed, of steering and sideways", 0, 0.3)
    odometry_scale_error: float = option(0.02, "Steady error of distances, as a share", 0, 0.3)
    odometry_drift: float = option(0.02, "Steady error of yaw, rad/m", 0, 0.5)
    laser_beams: int = option(360, "Beams in a full circle", 4, 10_000)
    laser_range: float = option(12.0, "The laser's reach, m", 0.5, 100)
    laser_noise: float = option(0.015, "Error of a range, m", 0, 0.5)
    laser_dropout: float = option(0.01, "Share of beams with no return", 0, 1)
    laser_offset: float = option(0.05, "How far ahead of the centre the laser is, m", -2, 2)
    laser_min_range: float = option(0.0, "Anything nearer gives -Inf, m", 0, 5)
    laser_field_of_view: float = option(360.0, "About straight ahead, degrees", 10, 360)
    laser_rate: float = option(0.0, "Scans a second; 0 for 10, or for 5 with physics", 0, 20)
    laser_sweep: bool = option(False, "Each beam has its own time, as with physics", 0, 1)
    physics: bool = option(False, "The base is MuJoCo's, with inertia and real wheels", 0, 1)
    command_delay: float = option(0.1, "With physics, how late a command takes effect, s", 0, 2)
    changed: bool = option(False, "The world differs from its map, as `changes` say", 0, 1)
    people: int = option(0, "How many solid people walk about", 0, 100)

    def __post_init__(self) -> None:
        super().__post_init__()
        if self.laser_min_range >= self.laser_range:
            raise InputError(f"laser_min_range must be less than laser_range, {self.laser_range:g}")


class Base(ABC):
    """A base's `pose` is the truth. Its `odometry` and `velocity` are what the wheels report.

    `contacts` counts the times that it drove into something.
    """

    def __init__(
        self,
        grid: OccupancyGrid,
        robot: RobotSpec,
        start: Pose,
        rng: np.random.Generator,
        options: SimOptions | None = None,
    ) -> None:
        check_start(grid, robot, start)
        self.world, self.robot, self._rng = grid, robot, rng
        self._options = options = options or SimOptions()
        self.pose, self.odometry, self.velocity = start, Pose(), Command()
        self.steps = self.contacts = 0
        self.touching = False
        self.people: list[Person] = []
        self.laser = Laser(options, rng)
        self.mount = self.laser.mount
        self._slip = options.slip * rng.normal(size=3)
        self._scale = 1 + options.odometry_scale_error * rng.normal()
        self._drift = options.odometry_drift * rng.normal()

    @property
    def time(self) -> float:
        """This is the simulated time, in seconds."""
        return self.steps * STEP

    def step(self, command: Command) -> None:
        """Obey a command for `STEP` seconds, as far as the base can, and let the people move."""
        if self.laser.sweeps and not self.steps:
            self.laser.note(self.time, self.pose, self._legs())
        touched = self.touching
        self._drive(command if all(map(math.isfinite, command)) else Command())
        self.contacts += self.touching and not touched
        self.steps += 1
        for person in self.people:
            person.step(self)
        if self.laser.sweeps:
            self.laser.note(self.time, self.pose, self._legs())

    def carry(self, pose: Pose) -> None:
        """Put the base down somewhere else, standing. Its odometry knows nothing of it."""
        check_start(self.world, self.robot, pose)
        self.pose, self.velocity, self.touching = pose, Command(), False

    def scan(self) -> Scan | None:
        """Return a scan at the steps when one is due."""
        if not self.laser.is_due(self.time):
            return None
        return self.laser.scan(self.world, self.time, self.pose, self._legs())

    @abstractmethod
    def _drive(self, command: Command) -> None:
        """Move the pose, the odometry and the velocity on by a step, and set `touching`."""

    def _next_slip(self) -> list[float]:
        """Return this step's slip, as shares: of the speed, of the steering, and sideways."""
        kept = math.exp(-STEP / SLIP_SECONDS)
        fresh = self._options.slip * math.sqrt(1 - kept**2) * self._rng.normal(size=3)
        self._slip = kept * self._slip + fresh
        return self._slip.tolist()

    def _legs(self) -> Floats:
        return np.reshape([person.legs for person in self.people if person.present], (-1, 2))


class SimulatedBase(Base):
    """This base has no inertia but a limit on its acceleration, and obeys at once."""

    def _drive(self, command: Command) -> None:
        robot = self.robot
        tightest = math.inf if robot.differential else 1 / robot.turning_radius
        was = self.velocity
        change = HEADROOM * robot.max_acceleration * STEP
        speed = was.speed + clip(clip(command.speed, robot.max_speed) - was.speed, change)
        steering = command if command.speed else was  # while braking, the wheels stay as they are
        curvature = clip(steering.turn_rate / steering.speed, tightest) if steering.speed else 0.0
        spin = 0.0
        if robot.differential and not speed:
            spin = clip(command.turn_rate, robot.max_turn_rate)
        self.velocity, distance = Command(speed, speed * curvature + spin), speed * STEP
        self.odometry = self.odometry.advance(
            distance * self._scale, self.velocity.turn_rate * STEP + abs(distance) * self._drift
        )

        along, steer, sideways = self._next_slip()
        distance = clip(distance * (1 + along), robot.max_speed * STEP)
        turn = distance * clip(curvature + steer * (abs(curvature) + STEERING_PLAY), tightest)
        turn += spin * STEP * (1 + steer)
        skewed = self.pose.compose(Pose(yaw=sideways / 2)).advance(distance, turn)
        moved = skewed.compose(Pose(yaw=-sideways / 2))

        if distance or spin:
            self.touching = overlaps(self.world, robot.body, moved) or self._meets_person(moved)
            if not self.touching:  # otherwise the wheels spin
                self.pose = moved

    def _meets_person(self, moved: Pose) -> bool:
        if not (places := [person.position for person in self.people if person.present]):
            return False
        before, after = (gaps_to_people(self.robot.body, at, places) for at in (self.pose, moved))
        return bool((after < np.minimum(before - 1e-9, 0)).any())


def check_start(grid: OccupancyGrid, robot: RobotSpec, start: Pose) -> None:
    """Refuse a pose at which the robot would touch something."""
    if not all(map(math.isfinite, start)) or overlaps(grid, robot.body, start):
        body = "the robot's footprint" if robot.footprint else f"a robot of radius {robot.radius} m"
        raise InputError(
            f"the start ({start.x:.2f}, {start.y:.2f}) has no room for {body}: "
            "it touches an obstacle, unknown space or the map's edge",
            ErrorCode.START_OCCUPIED,
        )


def rough_guess(start: Pose, rng: np.random.Generator) -> Pose:
    """Return the start as a user would mark it in RViz, which is all that the tracker is told."""
    return start.compose(Pose(*rng.normal(0, (0.05, 0.05, 0.03)).tolist()))


def clip(value: float, limit: float) -> float:
    """Return the value, or the nearer of the limit and its negative if it is beyond them."""
    return min(max(value, -limit), limit)
