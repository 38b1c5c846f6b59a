"""This module simulates people who walk about, and who take no notice of the robot until they bump.

They never see its plan. They keep to their path, stop short of touching it, and after a moment step
round it or turn back.
"""

from __future__ import annotations

import math
from collections.abc import Callable
from functools import partial
from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from pomdp_planners.errors import InputError
from pomdp_planners.numerics.arrays import Floats
from pomdp_planners.sim.bodies import BODY, STEP, Person, gaps_to_people
from pomdp_planners.sim.pavement import Pavement
from pomdp_planners.world.geometry import arc_lengths

if TYPE_CHECKING:
    from pomdp_planners.sim.base import Base

SPEEDS = (0.5, 1.2)  # m/s
ACCELERATION, BRAKING = 1.0, 2.5  # m/s^2: at ease, along the path and across it; before a bump
DOORWAY, CROSSING = 0.2, 0.45  # the shares of errands that end in a doorway, and cross the trip
IN_DOORWAY, PAUSE, HESITATION = (3.0, 25.0), (0.0, 4.0), (1.0, 3.0)  # s
BETWEEN_STOPS = 20.0  # s of walking, on average
FIRST_GAP = 1.5  # m from the robot's body to a walker's, at the start


class Errand(NamedTuple):
    """An errand is a walk to a place at a speed, and a stay there of so many seconds."""

    place: Floats
    speed: float
    stay: float


class Walker(Person):
    """A walker runs errands one after another. `errands` gives the next, from where they stand."""

    def __init__(
        self,
        pavement: Pavement,
        position: Floats,
        errands: Callable[[Floats], Errand],
        rng: np.random.Generator,
        wait: float = 0.0,
    ) -> None:
        super().__init__(position, rng.uniform(-math.pi, math.pi))
        self._pavement, self._errands, self._rng, self._wait = pavement, errands, rng, wait
        self._world = pavement.world
        self._errand: Errand | None = None
        self._path: Floats | None = None  # rows of the metres along it, x, y and the top speed
        self._along = self._speed = 0.0
        self._held_up = False

    def step(self, base: Base) -> None:
        if base.world is not self._pavement.world:
            self._pavement.survey(base.world)
        if base.world is not self._world:
            self._world, self._path, self._speed = base.world, None, 0.0
        if not self._speed:
            self._wait -= STEP
            if self._wait <= 0 and (self._path is None or self._held_up):
                self._set_off(base)
        self._move_to(self.position if self._path is None else self._walk(base, self._path))

    def _set_off(self, base: Base) -> None:
        self._errand = errand = self._errand or self._errands(self.position)
        gaps = partial(self.gaps, base) if self._held_up else None
        points = self._pavement.path(self.position, errand.place, gaps, self._rng.random())
        self._path, self._along = None, 0.0
        if points is None or len(points) < 2:
            self._errand, self._wait = None, errand.stay if points is not None else HESITATION[0]
        else:
            self._path, self._held_up = _with_speeds(points, errand.speed), False
            if math.dist(points[-1], errand.place) > 2 * BODY:  # they have turned back
                self._errand = errand._replace(stay=self._rng.uniform(*PAUSE))

    def _walk(self, base: Base, path: Floats) -> Floats:
        """Return where one step along the path leads."""
        metres, top = path[:, 0], path[:, 3]
        if self._wait <= 0 and self._rng.random() < STEP / BETWEEN_STOPS:
            self._wait = self._rng.uniform(*PAUSE)
        limit = float(np.interp(self._along + self._speed * STEP, metres, top))
        speed = min(self._speed + ACCELERATION * STEP, limit if self._wait <= 0 else 0.0)
        speed = max(speed, self._speed - (BRAKING if self._held_up else 2 * ACCELERATION) * STEP, 0)
        if not speed:
            self._speed = 0.0
            return self.position
        stopping = speed * STEP + speed**2 / (2 * BRAKING)
        ahead = self._along + np.array([speed * STEP, stopping / 2, stopping])
        places = np.column_stack([np.interp(ahead, metres, path[:, axis]) for axis in (1, 2)])
        if self._would_bump(base, places):
            if not self._held_up:
                self._held_up, self._wait = True, self._rng.uniform(*HESITATION)
            if self._would_bump(base, places[:1]):
                self._speed = 0.0
                return self.position
        self._speed, self._along = speed, float(ahead[0])
        if self._along >= metres[-1] and self._errand:
            self._wait, self._errand, self._path, self._speed = self._errand.stay, None, None, 0.0
        return places[0]


def _with_speeds(points: Floats, speed: float) -> Floats:
    """Return a path's rows, with speeds that slow down in good time for bends and for its end."""
    metres, steps = arc_lengths(points), np.diff(points @ np.array([1, 1j]))
    bends = np.abs(np.angle(steps[1:] / steps[:-1])) * 2 / (metres[2:] - metres[:-2])
    squares = np.minimum(speed**2, ACCELERATION / np.concatenate([[1e-9], bends + 1e-9, [1e9]]))
    reach = squares + 2 * ACCELERATION * metres
    squares = np.minimum.accumulate(reach[::-1])[::-1] - 2 * ACCELERATION * metres
    return np.column_stack([metres, points, np.sqrt(squares.clip(min(speed, 0.1) ** 2))])


def random_errand(pavement: Pavement, rng: np.random.Generator, here: Floats) -> Errand:
    """Return a walk to a doorway, across the robot's trip, or to anywhere near it."""
    kind, speed = rng.random(), rng.uniform(*SPEEDS)
    doors = pavement.doors[np.hypot(*(pavement.doors - here).T) > 2 * BODY]
    if kind < DOORWAY and len(doors):
        return Errand(rng.choice(doors), speed, rng.uniform(*IN_DOORWAY))
    place = rng.choice(pavement.places) if len(pavement.places) else here
    if kind > 1 - CROSSING and pavement.way is not None:
        crossed = rng.choice(pavement.way)
        place = crossed + (crossed - here) * rng.uniform(1, 2) / max(math.dist(crossed, here), 0.1)
    return Errand(place, speed, rng.uniform(*PAUSE))


def add_walkers(base: Base, pavement: Pavement, count: int, rng: np.random.Generator) -> None:
    """Put so many walkers on the floor, away from the robot and from each other."""
    places = pavement.places
    places = places[gaps_to_people(base.robot.body, base.pose, places) >= FIRST_GAP]
    for number, own in enumerate(rng.spawn(count)):
        if not len(places):
            raise InputError(
                f"the floor has room for {number} people who start {FIRST_GAP} m from the robot, "
                f"not for {count}"
            )
        place = own.choice(places)
        base.people.append(Walker(pavement, place, partial(random_errand, pavement, own), own))
        places = places[np.hypot(*(places - place).T) > 2 * BODY + 0.1]
