"""This module simulates a person who now and then walks elsewhere, and a detector of people.

The person is solid, and seen by the laser, only among walkers, with physics, or if asked for.
"""

from __future__ import annotations

from dataclasses import dataclass, field

import numpy as np

from pomdp_planners.numerics.arrays import Floats
from pomdp_planners.options import Options, option
from pomdp_planners.robot.driving.map_solver import MapSolver
from pomdp_planners.robot.parameters import Parameters
from pomdp_planners.robot.people.reachable_floor import ReachableFloor, parse_prior
from pomdp_planners.robot.people.statements import BEARINGS, NEAR, Statement
from pomdp_planners.robot.people.target_options import TargetOptions
from pomdp_planners.sim.base import STEP, Base
from pomdp_planners.sim.bodies import BODY, BUMP
from pomdp_planners.sim.home import Home
from pomdp_planners.sim.pavement import Pavement
from pomdp_planners.sim.walkers import Errand, Walker
from pomdp_planners.tasks.search.model import SearchOptions
from pomdp_planners.world.detector import DetectorSpec
from pomdp_planners.world.floor_plan import Point
from pomdp_planners.world.geometry import Pose
from pomdp_planners.world.grid import OccupancyGrid
from pomdp_planners.world.rays import cast_rays

STEPS_PER_FRAME = 4
FRAME = STEP * STEPS_PER_FRAME
WALKING_SPEED = 0.7  # m/s
MISTAKES = 0.05
KINDS = (0.5, 0.2, 0.2, 0.1)  # a bearing, a room, a room that is empty, near or not


@dataclass(frozen=True, kw_only=True)
class PersonOptions(Options):
    """These are `sim_base`'s parameters for its person."""

    present: bool = field(default=True, metadata={"meaning": "Whether anybody is at home"})
    prior: tuple[str, ...] = field(
        default=("",), metadata={"meaning": "Where they tend to be, such as kitchen=0.4"}
    )
    start: Point | None = field(
        default=None, metadata={"meaning": "Where they are at first", "parts": "x, y"}
    )
    speed: float = option(WALKING_SPEED, "How fast they walk, m/s", 0.01, 3)
    pause: float = option(0.0, "Their mean stay in one place, s; 0 for search.dwell", 0, 1e6)
    statement_period: float = option(0.0, "How often someone says where, s; 0: never", 0, 1e6)
    solid: bool = option(False, "Solid and seen by the laser, as among walkers or physics", 0, 1)


class Household:
    """A household is the person, the detector and the informant that the parameters describe."""

    def __init__(
        self,
        maps: MapSolver,
        parameters: Parameters,
        robot: Pose,
        generators: list[np.random.Generator],
    ) -> None:
        """The three `generators` are the person's, the detector's and the informant's."""
        walking, self._detecting, talking = generators
        self._grid, self._detector = maps.grid, parameters.options("detector", DetectorSpec)
        self.person: SimulatedPerson | Walker | None = None
        options = parameters.options("person", PersonOptions)
        self._solid = options.solid
        if options.present:
            floor = maps.floor_around(robot[:2])
            prior = floor.prior(parse_prior(options.prior))
            pause = options.pause or parameters.options("search", SearchOptions).dwell
            self.person = SimulatedPerson(
                floor, prior, pause, walking, options.start, options.speed
            )
            self._informant = Informant(floor, options.statement_period, talking)

    def move_into(self, home: Home, base: Base) -> None:
        """Let the detector see the true world, and give the person a body if they need one."""
        self._grid = home.world
        solid = self._solid or home.options.people or home.options.physics
        if solid and isinstance(self.person, SimulatedPerson):
            self.person = self.person.embodied(home.pavement, base)
            base.people.append(self.person)

    def step(self, robot: Pose) -> tuple[Floats, str | None]:
        """Let one `FRAME` pass. Return its detections (k, 2), and what was said, if anything."""
        position = said = None
        if isinstance(self.person, SimulatedPerson):  # one with a body moves at the base's steps
            self.person.step(FRAME)
        if self.person:
            position = self.person.position
            said = self._informant.step(FRAME, robot, position)
        return detect(self._grid, self._detector, robot, position, self._detecting), said


class SimulatedPerson:
    """This person walks between places drawn from `prior` (R,), as the first is if not given."""

    def __init__(
        self,
        floor: ReachableFloor,
        prior: Floats,
        dwell: float,
        rng: np.random.Generator,
        start: Point | None = None,
        speed: float = WALKING_SPEED,
    ) -> None:
        self._speed = speed
        self._floor = floor
        self._chances = floor.by_point(prior)
        self._dwell = dwell
        self._rng = rng
        self.position: Floats = floor.points[self._draw()] if start is None else np.array(start)
        self._way: list[int] = []
        self._wait = rng.exponential(dwell)
        # Someone who is put where the robot cannot go, behind a narrow gap, stays there.
        if np.hypot(*(floor.points[floor.nearest(*self.position)] - self.position)) > 0.5:
            self._wait = np.inf

    def step(self, seconds: float) -> None:
        """Wait or walk for this long."""
        floor, left = self._floor, self._speed * seconds
        self._wait -= seconds * (not self._way)
        if self._wait <= 0:
            self._wait = self._rng.exponential(self._dwell)
            before = floor.paths_from(floor.nearest(*self.position))[1]
            self._way = [self._draw()]
            while before[self._way[-1]] >= 0:
                self._way.append(int(before[self._way[-1]]))
        while self._way and left > 0:
            offset = floor.points[self._way[-1]] - self.position
            distance = float(np.hypot(*offset))
            self.position = self.position + offset * (1 if distance <= left else left / distance)
            if (left := left - distance) >= 0:
                self._way.pop()

    def embodied(self, pavement: Pavement, base: Base) -> Walker:
        """Return a solid walker with the same habits, at the nearest place with room for one."""

        def errand(here: Floats) -> Errand:
            stay = self._rng.exponential(self._dwell)
            return Errand(self._floor.points[self._draw()], self._speed, stay)

        walker = Walker(pavement, self.position, errand, self._rng, self._wait)
        places = np.vstack([self.position, pavement.places])
        roomy = (pavement.clearance.of(places) >= BODY) | np.isinf(self._wait)
        places = places[roomy & (walker.gaps(base, places) >= BUMP)]
        if len(places):
            walker.position = places[np.hypot(*(places - self.position).T).argmin()]
        return walker

    def _draw(self) -> int:
        return int(self._rng.choice(len(self._chances), p=self._chances))


def detect(
    grid: OccupancyGrid,
    detector: DetectorSpec,
    pose: Pose,
    person: Floats | None,
    rng: np.random.Generator,
) -> Floats:
    """Return one frame's detections (k, 2), in the base's frame. False ones lie in view."""
    found = []
    distance = 0.0 if person is None else np.hypot(*(person - pose[:2]))
    lucky = rng.random() < detector.chances(FRAME, np.array(distance))
    if lucky and person is not None and detector.sees(grid, pose, person[None])[0]:
        found.append(pose.inverse().apply(rng.normal(person, detector.noise)))
    for _ in range(rng.poisson(detector.false_alarm_rate * FRAME)):
        bearing = np.radians(detector.field_of_view) * rng.uniform(-0.5, 0.5)
        wall = cast_rays(grid, pose[:2], [pose.yaw + bearing], detector.range)[0, 0]
        distance = min(wall, detector.range) * np.sqrt(rng.random())
        found.append(distance * np.array([np.cos(bearing), np.sin(bearing)]))
    return np.reshape(found, (-1, 2))


class Informant:
    """An informant speaks every `period` seconds on average; with a period of 0, never."""

    def __init__(self, floor: ReachableFloor, period: float, rng: np.random.Generator) -> None:
        self._floor, self._period, self._rng = floor, period, rng

    def step(self, seconds: float, robot: Pose, person: Floats) -> str | None:
        """Return what is said in these seconds, if anything."""
        if not self._period or self._rng.random() >= seconds / self._period:
            return None
        floor, rng = self._floor, self._rng.spawn(1)[0]  # what is said must not shift when it is
        place = rng.choice(floor.points) if rng.random() < MISTAKES else person
        choices = (
            [Statement(bearing) for bearing in BEARINGS],
            [Statement(name, True) for name in floor.names],
            [Statement(name, True, True) for name in floor.names],
            [Statement(NEAR, negated=negated) for negated in (False, True)],
        )[rng.choice(len(KINDS), p=KINDS)]
        facts = place[None], np.array([floor.room_at(*place)]), floor, robot, TargetOptions().near
        chances = np.array([statement.holds(*facts)[0] for statement in choices])
        if not chances.any():
            return None
        return f"she is {choices[rng.choice(len(choices), p=chances / chances.sum())]}"
