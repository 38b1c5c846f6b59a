"""This module says where a person can be: the lattice's points that the robot reaches, by room."""

from __future__ import annotations

import math
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import dijkstra

from pomdp_planners.errors import InputError, suggest
from pomdp_planners.numerics.arrays import Floats, Ints
from pomdp_planners.robot.driving.lattice import Lattice
from pomdp_planners.robot.driving.squares import components
from pomdp_planners.world.drivable import DrivableSpace
from pomdp_planners.world.floor_plan import FloorPlan, Point
from pomdp_planners.world.regions import resample

LEFT_OVER = 0.02  # the least probability that the rooms share which a prior leaves out


@dataclass(frozen=True, eq=False)
class ReachableFloor:
    """This floor has n points in R rooms, which are cut into P pieces of a bounded size."""

    points: Floats  # (n, 2)
    piece: Ints  # (n,)
    graph: sparse.csr_array  # the robot's seconds between neighbouring points
    piece_names: tuple[str, ...]  # the name of each piece's room
    unreachable: tuple[str, ...]  # the names of the map's other rooms

    @cached_property
    def names(self) -> tuple[str, ...]:
        """These are the names of the rooms."""
        return tuple(dict.fromkeys(self.piece_names))

    @cached_property
    def room(self) -> Ints:
        """This is each point's room (n,)."""
        return np.array([self.names.index(name) for name in self.piece_names])[self.piece]

    def nearest(self, x: float, y: float) -> int:
        """Return the index of the point that is nearest to a position."""
        return int(np.hypot(*(self.points - (x, y)).T).argmin())

    def room_at(self, x: float, y: float) -> int:
        """Return the index of the room whose floor is nearest to a position."""
        return int(self.room[self.nearest(x, y)])

    def piece_at(self, x: float, y: float) -> int:
        """Return the index of the piece whose floor is nearest to a position."""
        return int(self.piece[self.nearest(x, y)])

    def paths_from(self, index: int) -> tuple[Floats, Ints]:
        """Return the seconds (n,) to each point, and its predecessor there, or a negative."""
        return dijkstra(self.graph, indices=index, return_predecessors=True)

    def by_room(self, weights: Floats) -> Floats:
        """Sum the points' weights (n,) into the rooms' (R,)."""
        return np.bincount(self.room, weights, len(self.names)).astype(float)

    def by_piece(self, weights: Floats) -> Floats:
        """Sum the points' weights (n,) into the pieces' (P,)."""
        return np.bincount(self.piece, weights, len(self.piece_names)).astype(float)

    def by_point(self, chances: Floats) -> Floats:
        """Share each piece's probability (P,) evenly among its points (n,)."""
        return (chances / np.bincount(self.piece))[self.piece]

    def prior(self, named: Mapping[str, float]) -> Floats:
        """Return a prior (P,) from named rooms' probabilities. Others share the rest by area."""
        areas, chances = np.bincount(self.piece), np.zeros(len(self.piece_names))
        for name, chance in named.items():
            if name not in (known := self.names + self.unreachable):
                raise InputError(f"the prior names no room '{name}'; {suggest(name, set(known))}")
            if not 0 <= chance < math.inf:
                raise InputError(f"the prior of '{name}' must be a number from 0, not {chance}")
            if name in self.names:
                pieces = areas * (np.array(self.piece_names) == name)
                chances += chance * pieces / pieces.sum()
        others = areas * ~np.isin(self.piece_names, list(named))
        if others.any():
            total = sum(named.values())
            chances += max(1 - total, LEFT_OVER * total) * others / others.sum()
        if not chances.any():
            raise InputError("the prior gives no chance to any room that the robot can reach")
        return chances / chances.sum()


def parse_prior(settings: Iterable[str]) -> dict[str, float]:
    """Read the probabilities of rooms from texts of the form `kitchen=0.4`."""
    prior = {}
    for setting in filter(None, settings):
        name, _, number = setting.rpartition("=")
        try:
            prior[name.strip()] = float(number)
        except ValueError:
            name = ""
        if not name:
            raise InputError(f"a prior is of the form 'kitchen=0.4', not '{setting}'")
    return prior


def floor_around(
    space: DrivableSpace, plan: FloorPlan, lattice: Lattice, start: Point
) -> ReachableFloor:
    """Return the largest connected part of the floor that a robot can enter from `start`."""
    parts = replace(space.raster, cells=space.parts).at(lattice.points, outside=0)
    near = np.isin(parts, space.parts_near(*start))
    joined = components(lattice.neighbours, parts)
    kept = np.flatnonzero(joined == np.bincount(joined[near]).argmax())
    states, moves = np.nonzero(lattice.neighbours >= 0)
    links = (lattice.seconds[states, moves], (states, lattice.neighbours[states, moves]))
    graph = with_short_indices(sparse.csr_array(links, (len(parts), len(parts)))[kept][:, kept])
    points = lattice.points[kept]
    pieces = plan.labels.at(points, outside=-1)
    _, firsts, piece = np.unique(pieces, return_index=True, return_inverse=True)
    rooms = replace(plan.labels, cells=resample(plan.room_labels, plan.labels, outside=-1))
    indices = rooms.at(points[firsts], outside=-1)
    names = tuple(plan.rooms[index].name if index >= 0 else "no room" for index in indices)
    others = dict.fromkeys(other.name for other in plan.rooms if other.name not in names)
    return ReachableFloor(points, piece, graph, names, tuple(others))


def with_short_indices(graph: sparse.csr_array) -> sparse.csr_array:
    """Return the graph with 32-bit indices, since older SciPy's searches take no others."""
    indices = graph.indices.astype(np.int32), graph.indptr.astype(np.int32)
    return sparse.csr_array((graph.data, *indices), graph.shape)
