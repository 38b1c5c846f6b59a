"""This module builds the navigation POMDP: noisy moves, and the sensors of Grady et al. (2015)."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from scipy import sparse
from scipy.special import ndtr

from pomdp_planners.models.regions import Gate, RegionModel
from pomdp_planners.models.tabular import TabularModel
from pomdp_planners.numerics.arrays import Floats, Ints
from pomdp_planners.options import Options, option
from pomdp_planners.robot.driving.lattice import Lattice
from pomdp_planners.robot.driving.squares import MOVES, components
from pomdp_planners.world.minimal_sensors import WIDEST_DOOR

DISCOUNT = 0.999  # so near 1 that a value is a time, to a few percent across a room
GATE_STATES = 10  # a wider opening is several gates, so that the top level says where to cross
BLIND_STEPS = 24  # over which uncertainty builds up when there is no position sensor
NEGLIGIBLE = 2e-3  # rarer observations are left out, which keeps the tables sparse


@dataclass(frozen=True, kw_only=True)
class NavigationNoise(Options):
    """These options say how unreliable the policy takes the robot to be."""

    stall: float = option(0.08, "Chance that a move goes nowhere", 0, 0.4)
    veer: float = option(0.06, "Chance that a move is 45 degrees off, to each side", 0, 0.2)
    position_noise: float = option(0.1, "Standard deviation of the position sensor, m", 0.001, 0.3)
    bump_seconds: float = option(2.0, "The time that a blocked move is taken to cost, s", 0.01, 100)


def build_model(lattice: Lattice, noise: NavigationNoise, *, minimal: bool = False) -> RegionModel:
    """Build the POMDP. With `minimal` sensors it senses no position, and door frames look alike."""
    gates = _find_gates(lattice)
    sensors = _minimal_sensors(lattice, gates) if minimal else _sensors(lattice, gates, noise)
    transition, seconds = _motion(lattice, noise)
    flat = TabularModel(
        transition=transition,
        observation=[sensors] * len(MOVES),
        reward=-seconds,
        discount=DISCOUNT,
    )
    return RegionModel(flat, lattice.region, gates, BLIND_STEPS if minimal else 0)


def _find_gates(lattice: Lattice) -> tuple[Gate, ...]:
    neighbours, region = lattice.neighbours, lattice.region
    states, moves = np.nonzero((neighbours >= 0) & (region[neighbours] != region[:, None]))
    gates = []
    for source in np.unique(region[states]).tolist():
        beyond = np.unique(neighbours[states, moves][region[states] == source])
        around = neighbours[beyond]
        local = np.where(np.isin(around, beyond), np.searchsorted(beyond, around), -1)
        opening = components(local, region[beyond])
        for number in np.unique(opening):
            members = beyond[opening == number]
            squares = lattice.squares[members]
            extent = np.ptp(squares, axis=0)
            members = members[np.argsort(squares[:, extent.argmax()], kind="stable")]
            for part in np.array_split(members, extent.max() // GATE_STATES + 1):
                gates.append(Gate(source, int(region[part[0]]), np.sort(part)))
    return tuple(gates)


def _motion(lattice: Lattice, noise: NavigationNoise) -> tuple[list[sparse.csr_array], Floats]:
    """Return a table for each move, and the expected seconds (S, 8). Obstacles only stop a move."""
    states = np.arange(len(lattice.points))
    blocked = lattice.neighbours < 0
    ends = np.where(blocked, states[:, None], lattice.neighbours)
    costs = lattice.seconds + noise.bump_seconds * blocked
    chances = np.array([noise.veer, 1 - noise.stall - 2 * noise.veer, noise.veer, noise.stall])
    tables, seconds = [], []
    for move in range(len(MOVES)):
        moves = (move + np.array([-1, 0, 1, 0])) % len(MOVES)
        columns = np.column_stack([ends[:, moves[:3]], states])
        entries = (np.tile(chances, len(states)), (states.repeat(len(chances)), columns.ravel()))
        tables.append(sparse.csr_array(entries, (len(states), len(states))))
        seconds.append(costs[:, moves] @ chances)
    return tables, np.column_stack(seconds)


def _sensors(lattice: Lattice, gates: tuple[Gate, ...], noise: NavigationNoise) -> sparse.csr_array:
    """Return p(position square, four proximity bits, door | state), for the possible readings."""
    proximity = _proximity(lattice)
    states, patterns = np.nonzero(proximity > NEGLIGIBLE)

    deviation = noise.position_noise / lattice.step
    reach = int(3 * deviation + 0.5)
    ticks = np.arange(-reach, reach + 1)
    along = ndtr((ticks + 0.5) / deviation) - ndtr((ticks - 0.5) / deviation)
    offsets = np.stack(np.meshgrid(ticks, ticks), axis=-1).reshape(-1, 2)
    chances = np.outer(proximity[states, patterns], np.outer(along, along))
    entries, shifts = np.nonzero(chances > NEGLIGIBLE * chances.max())
    states, chances = states[entries], chances[entries, shifts]

    door: Ints = np.zeros(len(lattice.points), int)
    for number, gate in enumerate(gates, 1):
        door[gate.states] = number
    columns, rows = (lattice.squares[states] + offsets[shifts] + reach).T
    parts = columns, rows, patterns[entries], door[states]
    codes = np.ravel_multi_index(parts, [part.max() + 1 for part in parts])
    readings = np.unique(codes, return_inverse=True)[1]
    return sparse.csr_array((chances / np.bincount(states, chances)[states], (states, readings)))


def _proximity(lattice: Lattice) -> Floats:
    """Return p(four proximity bits | state), as (S, 16)."""
    # Each proximity sensor fires within a range drawn from N(L, L / 10), for the step L.
    fires = ndtr((lattice.step - lattice.gaps) / (lattice.step / 10))
    bits = (np.arange(16)[:, None] >> np.arange(4)) & 1
    return np.where(bits, fires[:, None], 1 - fires[:, None]).prod(axis=2)


def _minimal_sensors(lattice: Lattice, gates: tuple[Gate, ...]) -> sparse.csr_array:
    """Return p(four proximity bits, a door frame or none | state)."""
    proximity, framed = _proximity(lattice), np.zeros(len(lattice.points), int)
    for gate in gates:
        framed[gate.states] |= len(gate.states) * lattice.step < WIDEST_DOOR
    states, patterns = np.nonzero(proximity > NEGLIGIBLE)
    chances = proximity[states, patterns] / np.bincount(states, proximity[states, patterns])[states]
    return sparse.csr_array((chances, (states, patterns + 16 * framed[states])), (len(framed), 32))
