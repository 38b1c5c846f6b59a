"""This module builds the navigation POMDP: noisy moves, and the sensors of Grady et al. (2015)."""

from __future__ import annotations

from dataclasses import dataclass
from functools import partial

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
# The moves (8, 4) as which each is made if it veers right, goes straight, veers left or stalls.
OUTCOMES = (np.arange(len(MOVES))[:, None] + [-1, 0, 1, 0]) % len(MOVES)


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
    among = partial(_among, lattice, noise, door_readings(lattice, gates, minimal), minimal)
    return RegionModel(among, lattice.region, gates, BLIND_STEPS if minimal else 0)


def door_readings(lattice: Lattice, gates: tuple[Gate, ...], minimal: bool) -> Ints:
    """Return what the door sensor reads in each state (S,): 0 for none."""
    doors = np.zeros(len(lattice.points), int)
    for number, gate in enumerate(gates, 1):
        if not minimal or len(gate.states) * lattice.step < WIDEST_DOOR:
            doors[gate.states] = 1 if minimal else number
    return doors


def local_neighbours(lattice: Lattice, states: Ints) -> Ints:
    """Return where (n, 8) among some sorted states each one's moves lead, or else -1."""
    neighbours = lattice.neighbours[states]
    positions = states.searchsorted(neighbours) % len(states)
    return np.where(states[positions] == neighbours, positions, -1)


def expected_seconds(lattice: Lattice, noise: NavigationNoise, states: Ints) -> Floats:
    """Return the time (n, 8) that each move is expected to take, with its veers and bumps."""
    costs = lattice.seconds[states] + noise.bump_seconds * (lattice.neighbours[states] < 0)
    return costs[:, OUTCOMES] @ _chances(noise)


def _among(
    lattice: Lattice, noise: NavigationNoise, doors: Ints, minimal: bool, states: Ints
) -> TabularModel:
    proximity, doors = _proximity(lattice.gaps[states], lattice.step), doors[states]
    if minimal:
        sensors = _minimal_sensors(proximity, doors)
    else:
        deviation = noise.position_noise / lattice.step
        sensors = _sensors(proximity, doors, lattice.squares[states], deviation)
    return TabularModel(
        transition=_motion(local_neighbours(lattice, states), noise),
        observation=[sensors] * len(MOVES),
        reward=-expected_seconds(lattice, noise, states),
        discount=DISCOUNT,
    )


def _find_gates(lattice: Lattice) -> tuple[Gate, ...]:
    neighbours, region = lattice.neighbours, lattice.region
    states, moves = np.nonzero((neighbours >= 0) & (region[neighbours] != region[:, None]))
    sources, reached, gates = region[states], neighbours[states, moves], []
    for source in np.unique(sources).tolist():
        beyond = np.unique(reached[sources == source])
        opening = components(local_neighbours(lattice, beyond), region[beyond])
        for number in np.unique(opening):
            members = beyond[opening == number]
            squares = lattice.squares[members]
            extent = np.ptp(squares, axis=0)
            members = members[np.argsort(squares[:, extent.argmax()], kind="stable")]
            for part in np.array_split(members, extent.max() // GATE_STATES + 1):
                gates.append(Gate(source, int(region[part[0]]), np.sort(part)))
    return tuple(gates)


def _chances(noise: NavigationNoise) -> Floats:
    return np.array([noise.veer, 1 - noise.stall - 2 * noise.veer, noise.veer, noise.stall])


def _motion(neighbours: Ints, noise: NavigationNoise) -> list[sparse.csr_array]:
    """Return a table for each move. Obstacles only stop a move."""
    states, chances = np.arange(len(neighbours)), _chances(noise)
    ends, tables = np.where(neighbours < 0, states[:, None], neighbours), []
    for moves in OUTCOMES:
        columns = np.column_stack([ends[:, moves[:3]], states])
        entries = (np.tile(chances, len(states)), (states.repeat(len(chances)), columns.ravel()))
        tables.append(sparse.csr_array(entries, (len(states), len(states))))
    return tables


def _sensors(proximity: Floats, doors: Ints, squares: Ints, deviation: float) -> sparse.csr_array:
    """Return p(position square, four proximity bits, door | state), for the possible readings."""
    states, patterns = np.nonzero(proximity > NEGLIGIBLE)
    reach = int(3 * deviation + 0.5)
    ticks = np.arange(-reach, reach + 1)
    along = ndtr((ticks + 0.5) / deviation) - ndtr((ticks - 0.5) / deviation)
    offsets = np.stack(np.meshgrid(ticks, ticks), axis=-1).reshape(-1, 2)
    chances = np.outer(proximity[states, patterns], np.outer(along, along))
    entries, shifts = np.nonzero(chances > NEGLIGIBLE * along.max() ** 2)
    states, chances = states[entries], chances[entries, shifts]

    columns, rows = (squares[states] + offsets[shifts] + reach).T
    parts = columns, rows, patterns[entries], doors[states]
    codes = np.ravel_multi_index(parts, [part.max() + 1 for part in parts])
    readings = np.unique(codes, return_inverse=True)[1]
    return sparse.csr_array((chances / np.bincount(states, chances)[states], (states, readings)))


def _proximity(gaps: Floats, step: float) -> Floats:
    """Return p(four proximity bits | state), as (S, 16)."""
    # Each proximity sensor fires within a range drawn from N(L, L / 10), for the step L.
    fires = ndtr((step - gaps) / (step / 10))
    bits = (np.arange(16)[:, None] >> np.arange(4)) & 1
    return np.where(bits, fires[:, None], 1 - fires[:, None]).prod(axis=2)


def _minimal_sensors(proximity: Floats, framed: Ints) -> sparse.csr_array:
    """Return p(four proximity bits, a door frame or none | state)."""
    states, patterns = np.nonzero(proximity > NEGLIGIBLE)
    chances = proximity[states, patterns] / np.bincount(states, proximity[states, patterns])[states]
    return sparse.csr_array((chances, (states, patterns + 16 * framed[states])), (len(framed), 32))
