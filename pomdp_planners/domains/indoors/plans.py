"""This module draws the two floors after Grady et al. (2015), and splits them into subtasks.

`#` is a wall. Each letter is a region: a door frame if it is small, and a place if it is a capital.
"""

from __future__ import annotations

from functools import cache
from itertools import permutations

import numpy as np
from scipy import ndimage

from pomdp_planners.domains.indoors.motion import BEYOND, WALL, Floor
from pomdp_planners.errors import InputError
from pomdp_planners.models.generative import GenerativeModel
from pomdp_planners.models.partitioned import PartitionedModel, Way
from pomdp_planners.numerics.arrays import Ints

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
