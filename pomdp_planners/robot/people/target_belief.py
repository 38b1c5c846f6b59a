"""This module keeps a Gaussian mixture over a moving target's position on a map.

Each update lays quadrature nodes over every component, reflects them at the walls, weighs them by
the likelihood, and matches the moments in each patch of floor. The size therefore never changes.
"""

from __future__ import annotations

import math
from collections.abc import Callable
from dataclasses import replace

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import connected_components

from pomdp_planners.models.mixture.gaussians import Mixture
from pomdp_planners.models.mixture.stack import Stack
from pomdp_planners.numerics.arrays import Floats, Ints
from pomdp_planners.numerics.kernels import compiled
from pomdp_planners.robot.driving.lattice import Lattice
from pomdp_planners.robot.people.detections import Frame
from pomdp_planners.robot.people.reachable_floor import ReachableFloor
from pomdp_planners.robot.people.target_options import TargetOptions
from pomdp_planners.world.clearance import Clearance, Field, distance_and_gradient
from pomdp_planners.world.detector import DetectorSpec

SIDE = 1.0  # m
MAX_PATCHES = 600  # roughly; a larger floor has larger patches
BODY = 0.12  # m: the least clearance of a person's centre
BLUR = 0.02  # m: keeps a covariance invertible
GOLDEN_ANGLE = math.pi * (3 - math.sqrt(5))
NODES = 20
FORGETTING = 150.0  # s: how soon the target may be anywhere, whatever is believed
LEAST_SHARE = 1e-9  # of the uniform belief, so that nothing is ever ruled out
LONGEST_STEP = 1.0  # s of diffusion in one update
TOUCHING = 0.04  # m
OWN_ERROR = 0.1  # m: added to the detector's noise, for the robot's pose


class Patches:
    """`Patches` are connected pieces of one room and one square, so no component spans a wall.

    `uniform` is the uniform belief, and `room` and `areas` are by patch.
    """

    def __init__(self, floor: ReachableFloor, lattice: Lattice, clearance: Clearance) -> None:
        self.floor, self.clearance = floor, clearance
        side = max(SIDE, lattice.step * (len(floor.points) / MAX_PATCHES) ** 0.5)
        keys = np.column_stack([floor.points // side, floor.room])
        links = floor.graph.tocoo()
        inner = (keys[links.row] == keys[links.col]).all(axis=1)
        joined = (links.data[inner], (links.row[inner], links.col[inner]))
        patch = connected_components(sparse.csr_matrix(joined, links.shape))[1]
        of_state = np.full(len(lattice.points), -1, np.int32)
        of_state[lattice.state_at.at(floor.points, outside=0)] = patch
        self._raster = replace(lattice.state_at, cells=of_state[lattice.state_at.cells])
        order = np.argsort(-clearance.of(floor.points), kind="stable")
        clearest = order[np.unique(patch[order], return_index=True)[1]]
        self._clearest, self.room = floor.points[clearest], floor.room[clearest]
        weights = np.full(len(patch), 1 / len(patch))
        square = np.tile(lattice.step**2 / 12 * np.eye(2), (len(patch), 1, 1))
        self.areas = np.bincount(patch) * lattice.step**2
        self.uniform = self.merge(Stack(weights, floor.points, square), patch)

    def __len__(self) -> int:
        return len(self.areas)

    def at(self, points: Floats, otherwise: Ints) -> Ints:
        """Return the patch under each of the points (n, 2), or `otherwise` if there is none."""
        found = self._raster.at(points, outside=-1)
        return np.where(found < 0, otherwise, found)

    def merge(self, parts: Stack, patch: Ints) -> Stack:
        """Merge a row of Gaussians by patch, matching moments. Each patch needs some weight."""

        def average(values: Floats) -> Floats:
            return 1.0 * np.bincount(patch, shares * values, len(self))

        weights = np.bincount(patch, parts.weights, len(self))
        shares = parts.weights / weights[patch]
        means = np.column_stack([average(column) for column in parts.means.T])
        offsets, covariances = parts.means - means[patch], np.empty((len(self), 2, 2))
        for i, j in ((0, 0), (0, 1), (1, 1)):
            moment = average(parts.covariances[:, i, j] + offsets[:, i] * offsets[:, j])
            covariances[:, i, j] = covariances[:, j, i] = moment + BLUR**2 * (i == j)
        solid = self.clearance.of(means) < BODY / 2  # a patch can bend round a table's leg
        means[solid] = self._clearest[solid]
        return Stack(weights / weights.sum(), means, covariances)


def _sunflower() -> Floats:
    """Return nodes with the moments of N(0, I). They fill a disc, as a component does its patch."""
    turns = np.arange(NODES // 2)
    half = np.sqrt(turns + 0.5) * np.exp(0.5j * GOLDEN_ANGLE * turns)
    nodes = np.column_stack([half.real, half.imag])
    nodes = np.vstack([nodes, -nodes])
    return nodes @ np.linalg.inv(np.linalg.cholesky(nodes.T @ nodes / NODES)).T


class TargetBelief:
    """A `TargetBelief` filters the target's position, starting from a uniform belief."""

    def __init__(self, patches: Patches, detector: DetectorSpec, options: TargetOptions) -> None:
        self.patches, self._detector, self._options = patches, detector, options
        self._row, self._nodes, self._turn = patches.uniform, _sunflower(), 0.0
        self._owner = np.arange(len(patches)).repeat(NODES)

    @property
    def mixture(self) -> Mixture:
        """Return the belief, which has a component for each patch."""
        return Mixture._of(self._row.take(None))

    def move_to(self, patches: Patches) -> None:
        """Carry the belief over to another map's patches. New floor gets the mean density."""
        nodes, _ = self._quadrature(0.0)
        patch = patches.at(nodes.means, np.full(len(nodes.weights), -1))
        new = self.patches.at(patches.uniform.means, np.full(len(patches), -1)) < 0
        self.patches, self._owner = patches, np.arange(len(patches)).repeat(NODES)
        parts = [nodes.scaled(1.0 * (patch >= 0)), patches.uniform.scaled(1.0 * new)]
        self._match_moments(0.0, parts, [patch, np.arange(len(patches))])

    def wait(self, seconds: float) -> None:
        """Let the target diffuse for so long, with no observation."""
        nodes, patch = self._quadrature(seconds)
        self._match_moments(seconds, [nodes], [patch])

    def weigh(self, likelihood: Callable[[Floats, Ints], Floats]) -> float:
        """Update by a likelihood of points (n, 2) and their rooms, and return the evidence."""
        nodes, patch = self._quadrature(0.0)
        nodes = nodes.scaled(likelihood(nodes.means, self.patches.room[patch]))
        self._match_moments(0.0, [nodes], [patch])
        return float(nodes.weights.sum())

    def see(self, seconds: float, frame: Frame) -> None:
        """Take in a frame of the detector, which comes `seconds` after the last update."""
        detector, (nodes, patch) = self._detector, self._quadrature(seconds)
        in_view = detector.sees(self.patches.clearance.grid, frame.pose, nodes.means)
        distances = np.hypot(*(nodes.means - frame.pose[:2]).T)
        chances = np.minimum(detector.chances(frame.seconds, distances), 0.99) * in_view
        parts, owners = [nodes.scaled(1 - chances)], [patch]
        shown = in_view.reshape(-1, NODES).mean(axis=1)
        if len(frame.points) and len(seen := np.flatnonzero(shown)):
            # Each detection is a false alarm or the target, and then a Kalman update.
            area = max(shown @ self.patches.areas, 1.0)
            alarms = max(detector.false_alarm_rate * frame.seconds, 1e-4) / area
            detected = chances.reshape(-1, NODES).mean(axis=1)
            before = self._row.take(seen).scaled(detected[seen] / alarms)
            before.covariances[:] += self._process_noise(seconds)
            noise = (detector.noise**2 + OWN_ERROR**2) * np.eye(2)
            found = Mixture(np.ones(len(frame.points)), frame.points, noise)
            after = (Mixture._of(before.take(None)) * found)._stack.take(0)
            after = after.take(self.patches.clearance.of(after.means) > 0)
            owners.append(self.patches.at(after.means, np.full(len(after.weights), -1)))
            parts.append(after.scaled(1.0 * (owners[-1] >= 0)))
        self._match_moments(seconds, parts, owners)

    def _process_noise(self, seconds: float) -> Floats:
        return self._options.diffusion * min(seconds, LONGEST_STEP) * np.eye(2)

    def _quadrature(self, seconds: float) -> tuple[Stack, Ints]:
        """Return the nodes, turned anew so that no direction is favoured, and their patches."""
        row, self._turn = self._row, (self._turn + GOLDEN_ANGLE) % math.tau
        cos, sin = math.cos(self._turn), math.sin(self._turn)
        roots = np.linalg.cholesky(row.covariances + self._process_noise(seconds))
        offsets = self._nodes @ np.array([[cos, sin], [-sin, cos]]) @ roots.swapaxes(1, 2)
        points = _bounce_off_walls(self.patches.clearance.field, row.means, offsets).reshape(-1, 2)
        nodes = Stack(row.weights.repeat(NODES) / NODES, points, np.zeros((len(points), 2, 2)))
        return nodes, self.patches.at(points, self._owner)

    def _match_moments(self, seconds: float, parts: list[Stack], owners: list[Ints]) -> None:
        total = sum(part.weights.sum() for part in parts) + 1e-200
        share = LEAST_SHARE + math.expm1(min(seconds / FORGETTING, 20))
        anywhere = self.patches.uniform.scaled(total * share)
        joined = Stack(*map(np.concatenate, zip(*parts, anywhere, strict=True)))
        patch = np.concatenate([*owners, np.arange(len(self.patches))])
        self._row = self.patches.merge(joined, patch.clip(0))


@compiled
def _bounce_off_walls(field: Field, starts: Floats, offsets: Floats) -> Floats:
    """Return where walks from `starts` (n, 2) along `offsets` (n, k, 2) end, by sphere tracing."""
    ends = np.empty_like(offsets)
    for i in range(len(starts)):
        first = distance_and_gradient(field, starts[i, 0], starts[i, 1])
        needed = min(BODY, first[0] / 2)
        for k in range(offsets.shape[1]):
            (x, y), (dx, dy), (gap, away_x, away_y) = starts[i], offsets[i, k], first
            for _ in range(10):
                into = dx * away_x + dy * away_y
                if gap < needed + TOUCHING and into < 0:
                    into *= 2 / (away_x**2 + away_y**2)
                    dx, dy = dx - into * away_x, dy - into * away_y
                free = max(gap - needed, min(TOUCHING, gap / 2))
                share = min(free / (math.sqrt(dx * dx + dy * dy) + 1e-12), 1.0)
                x, y, dx, dy = x + share * dx, y + share * dy, dx - share * dx, dy - share * dy
                if share == 1:
                    break
                gap, away_x, away_y = distance_and_gradient(field, x, y)
            ends[i, k, 0], ends[i, k, 1] = x, y
    return ends
