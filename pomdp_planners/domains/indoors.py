"""This module holds Rooms and Office (Grady et al. 2015, section V-C), and their subtasks.

A point moves along the axes of a grid. It observes four bits, for a wall within a step's length in
each direction, and the region. In a plan `#` is a wall, and each letter is a region: a door frame
if it is small, and a place if it is a capital.
"""

from __future__ import annotations

import math
from functools import cache
from itertools import permutations
from typing import Any

import numpy as np
from scipy import ndimage

from pomdp_planners.errors import InputError
from pomdp_planners.models.generative import GenerativeModel, Macro
from pomdp_planners.models.regions import PartitionedModel, Way
from pomdp_planners.numerics.arrays import Floats, Ints, fingerprint
from pomdp_planners.numerics.kernels import kernel

ROOMS = """
#########################################
#########                       #       #
#########                       #    BB #
#########     ####     ####     #    BB #
#########     ####     ####     #       #
#########                       h       #
#########                       #       #
#########                       #       #
#########                       #       #
############e#######f#######g######i#####
#       #       #       #       #       #
#       #       #       #       #       #
#       #       #       #       #       #
#       #       #       #       #   ##  #
#       a       b       c       d   ##  #
# AA    #       #       #       #       #
# AA    #       #       #       #       #
#       #       #       #       #       #
#########################################
"""
OFFICE = """
#########################################
#        #         #          #         #
# AA     #   BB    #   ###    #      CC #
# AA     #   BB    #   ###    #      CC #
#        #         #          c         #
#     ## #         #          #  ##     #
#     ## #     ### #          #  ##     #
#        #         #          #         #
####a#########b#########d################
#                             #         #
#                             #         #
#         ##       ##         e    DD   #
#                             #    DD   #
#                             #         #
######f###########g############         #
#           #         #       #         #
#           #  ###    #       #         #
#  ###      #         #       ##### #####
#  ###  EE  #         #  GG   #         #
#       EE  #    FF   #  GG   h         #
#           #    FF   #       #         #
#           #         #       #         #
#########################################
"""
PLANS = {"rooms": ROOMS, "office": OFFICE}
FLAT_HORIZON = 200
ACROSS = 2.0  # a subtask's horizon, in its room's lengths plus widths
WALL, BEYOND = -1, -2  # cells; 0 is floor, and regions count from 1
DIRECTIONS = ("east", "north", "west", "south")
WAYS = ((0, 1), (1, 0), (0, -1), (-1, 0))  # rows and columns
NOISE = 0.1  # of a move's length, and of a sensor's reach
PRIZE, DISCOUNT = 1000.0, 0.99
MARGIN = 1e-3  # kept from a cell's edge


class IndoorModel(PartitionedModel):
    """An `IndoorModel` is the task of going between two places of a floor, by touch.

    `cells` has row 0 at the bottom. Regions up to `places` are places, and the rest doors.
    """

    def __init__(self, plan: str, origin: int, goal: int) -> None:
        self.plan = plan
        self.cells, self.places = _cells(plan)
        if origin == goal or not {origin, goal} <= set(range(1, self.places + 1)):
            raise InputError(f"{plan} has the places 1 to {self.places}; choose two of them")
        ways, subtasks = _split(plan)
        super().__init__(
            regions=int(self.cells.max()),
            origin=origin,
            goal=goal,
            ways=ways,
            subtasks=subtasks,
            **Floor(self.cells, origin, goal, subtask=False).parts(FLAT_HORIZON),
        )

    def between(self, origin: int, goal: int) -> IndoorModel:
        """Return another task on this floor."""
        return IndoorModel(self.plan, origin, goal)


def rooms() -> IndoorModel:
    """Return Rooms: the task of crossing 7 rooms, of which three are equal."""
    return IndoorModel("rooms", 1, 2)


def office() -> IndoorModel:
    """Return Office: the task of going from the first to the last of 7 places."""
    return IndoorModel("office", 1, 7)


@cache
def _cells(plan: str) -> tuple[Ints, int]:
    marks = np.array([list(line) for line in PLANS[plan].strip().splitlines()])[::-1]
    letters = sorted(filter(str.isalpha, set(marks.flat)))
    cells = np.where(marks == "#", WALL, 0)
    for number, letter in enumerate(letters, 1):
        cells[marks == letter] = number
    return cells, sum(map(str.isupper, letters))


@cache
def _split(plan: str) -> tuple[list[Way], dict[str, GenerativeModel]]:
    """A subtask sees only its room, from its own corner, so equal rooms give equal subtasks."""
    cells, places = _cells(plan)
    labels, count = ndimage.label((cells >= 0) & (cells <= places))
    ways: list[Way] = []
    subtasks: dict[str, GenerativeModel] = {}
    for number in range(1, count + 1):
        inside = np.pad(labels == number, 2)
        padded = np.pad(cells, 2, constant_values=WALL)
        doors = ndimage.binary_dilation(inside) & (padded > places)
        beyond = ndimage.binary_dilation(doors, iterations=2, mask=padded != WALL) & ~inside
        local = np.where(inside | doors, padded, np.where(beyond, BEYOND, WALL))
        rows, columns = ndimage.find_objects(inside.view(np.int8))[0]
        local = local[rows.start - 3 : rows.stop + 3, columns.start - 3 : columns.stop + 3]
        regions = tuple(dict.fromkeys(local[local > 0].tolist()))
        local = np.select([local == r for r in regions], range(1, len(regions) + 1), local)
        horizon = round(ACROSS * (sum(local.shape) - 6))
        for (i, source), (j, target) in permutations(enumerate(regions, 1), 2):
            if plan == "rooms" and (source == 2 or target == 1):  # it has only the one task
                continue
            model = GenerativeModel(**Floor(local, i, j, subtask=True).parts(horizon))
            subtasks.setdefault(model.name, model)
            ways.append(Way(source, target, model.name, regions))
    return ways, subtasks


class Floor:
    """A `Floor` is the task of reaching region `goal`. A `subtask` fails in any but `origin`."""

    def __init__(self, cells: Ints, origin: int, goal: int, *, subtask: bool) -> None:
        self._cells, self._origin, self._goal = cells.astype(np.int64), origin, goal
        self._ends = ~np.isin(cells, (0, origin, WALL)) if subtask else cells == goal
        self._walls = np.stack([_wall_ahead(cells, way) for way in range(len(WAYS))], axis=-1)
        self._steps = self._steps_left()

    def parts(self, horizon: int) -> dict[str, Any]:
        """Return the arguments that make this task a `GenerativeModel`."""
        macros = [Macro(f"keep {way}", way, (bit, 4)) for bit, way in enumerate(DIRECTIONS)]
        return {
            "start": self._start,
            "step": self._move,
            "actions": (*DIRECTIONS, "stay"),
            "macros": macros,
            "discount": DISCOUNT,
            "horizon": horizon,
            "upper_bound": self._upper_bound,
            "name": fingerprint(self._cells, self._origin, self._goal),
        }

    def _start(self, count: int, rng: np.random.Generator) -> Floats:
        corners = np.argwhere(self._cells == self._origin)[:, ::-1]
        return corners[rng.integers(len(corners), size=count)] + rng.random((count, 2))

    def _move(self, states: Floats, actions: Ints, rng: np.random.Generator) -> tuple[Any, ...]:
        count = len(states)
        after, seen = states.copy(), np.empty((count, 5))
        rewards, done = np.empty(count), np.empty(count, bool)
        floor = self._cells, self._walls, self._ends
        _move(floor, self._goal, actions, rng, after, seen, rewards, done)
        return after, seen, rewards, done

    def _upper_bound(self, states: Floats) -> Floats:
        steps = self._steps[states[:, 1].astype(int), states[:, 0].astype(int)]
        return PRIZE * DISCOUNT ** (steps - 1).clip(0)

    def _steps_left(self) -> Floats:
        steps = np.where(self._cells == self._goal, 0, np.inf)
        while True:
            neighbours = np.min([np.roll(steps, way, (0, 1)) for way in WAYS], axis=0)
            fewer = (neighbours + 1 < steps) & (self._cells != WALL) & ~self._ends
            if not fewer.any():
                return steps
            steps[fewer] = neighbours[fewer] + 1


def _wall_ahead(cells: Ints, way: int) -> Floats:
    """Return, for each cell, the coordinate at which a wall begins in one direction."""
    axis, forwards = way % 2 == 0, way < 2
    index = np.indices(cells.shape)[int(axis)]
    if not forwards:
        return np.maximum.accumulate(np.where(cells == WALL, index + 1.0, 0), int(axis))
    walls = np.flip(np.where(cells == WALL, index, float(cells.shape[axis])), int(axis))
    return np.flip(np.minimum.accumulate(walls, int(axis)), int(axis))


@kernel
def _move(
    floor: tuple[Ints, Floats, Any],
    goal: int,
    actions: Ints,
    rng: np.random.Generator,
    states: Floats,
    seen: Floats,
    rewards: Floats,
    done: Any,
) -> None:
    cells, walls, ends = floor
    for i in range(len(states)):
        row, column, way = int(states[i, 1]), int(states[i, 0]), actions[i]
        if way < 4:
            axis, sign = way % 2, 1 - 2 * (way // 2)
            gap = abs(walls[row, column, way] - states[i, axis])
            edge = math.floor(states[i, axis]) + (sign > 0)
            if gap > abs(edge - states[i, axis]) + 0.5:
                ahead = cells[row + sign * axis, column + sign * (1 - axis)]
                if ahead > 0 and ahead != cells[row, column]:  # a door frame is not passed unseen
                    gap = min(gap, abs(edge - states[i, axis]) + 1)
            length = min(1 + NOISE * rng.standard_normal(), gap - MARGIN)
            states[i, axis] += sign * max(length, 0.0)
            row, column = int(states[i, 1]), int(states[i, 0])
        for bit in range(4):
            gap = abs(walls[row, column, bit] - states[i, bit % 2])
            sure = abs(gap - 1) > 5 * NOISE
            seen[i, bit] = gap < (1 if sure else 1 + NOISE * rng.standard_normal())
        seen[i, 4] = max(cells[row, column], 0)
        rewards[i], done[i] = PRIZE * (cells[row, column] == goal), ends[row, column]
