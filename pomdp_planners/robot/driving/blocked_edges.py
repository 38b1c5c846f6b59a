"""This module finds which edges of the top level are blocked by obstacles that the map lacks."""

from __future__ import annotations

import numpy as np
from scipy import ndimage

from pomdp_planners.numerics.arrays import Floats, Ints
from pomdp_planners.robot.driving.policy import NavigationPolicy
from pomdp_planners.world.drivable import EIGHT_CONNECTED
from pomdp_planners.world.live_clearance import LiveClearance


class BlockedEdges:
    """This finds `cut`, the pairs of an entrance and a subtask that obstacles have separated."""

    def __init__(self, policy: NavigationPolicy, clearance: LiveClearance) -> None:
        self._policy, lattice, model = policy, policy.solved.lattice, policy.solved.model
        reach = policy.solved.robot.clearance + lattice.step
        offsets = reach * np.array([(0, 0), (1, 0), (0, 1), (-1, 0), (0, -1)])
        states = lattice.state_at.at(clearance.points[:, None] + offsets, outside=-1)
        self._pieces = {
            region: self._split(region, clearance)
            for region in np.unique(model.region[states[states >= 0]]).tolist()
        }
        self.cut = frozenset(
            (entrance, index)
            for index, subtask in enumerate(policy.levels.subtasks)
            if subtask.region in self._pieces
            for entrance in model.entrances(subtask.region)
            if not self._joins(index, model.gates[entrance].states)
        )

    def is_open(self, index: int, position: Floats) -> bool:
        """Return whether a subtask can be done from a position in or beside its region."""
        if (region := self._policy.levels.subtasks[index].region) not in self._pieces:
            return True
        places, _, pieces = self._pieces[region]
        if not len(places):
            return False
        own = pieces[np.sum((places - position) ** 2, axis=1).argmin()]
        return own in self._ends(index)

    def _joins(self, index: int, states: Ints) -> bool:
        _, owners, pieces = self._pieces[self._policy.levels.subtasks[index].region]
        return bool(np.isin(pieces[np.isin(owners, states)], self._ends(index)).any())

    def _ends(self, index: int) -> Ints:
        subtasks = self._policy.levels.subtasks
        places, owners, pieces = self._pieces[subtasks[index].region]
        if index < len(subtasks) - 1:
            return pieces[np.isin(owners, subtasks[index].targets)]
        tolerance = self._policy.solved.robot.goal_tolerance
        return pieces[np.hypot(*(places - self._policy.goal).T) < tolerance]

    def _split(self, region: int, clearance: LiveClearance) -> tuple[Floats, Ints, Ints]:
        """Return a region's and its gates' drivable points (n, 2), states and components."""
        solved = self._policy.solved
        states, raster = solved.model.states_around(region), solved.lattice.state_at
        corners = raster.to_cells(solved.lattice.points[states]).astype(int)[:, ::-1]
        margin = round(solved.lattice.step / raster.resolution)
        low, high = np.maximum(corners.min(axis=0) - margin, 0), corners.max(axis=0) + margin + 1
        owners = raster.cells[low[0] : high[0], low[1] : high[1]]
        places = raster.centres(*(np.indices(owners.shape) + low[:, None, None]))
        free = np.isin(owners, states) & (clearance.of(places) >= solved.robot.clearance - 1e-4)
        return places[free], owners[free], ndimage.label(free, EIGHT_CONNECTED)[0][free]
