"""This module solves the Markov chain of a controller's node and a model's state, matrix-free.

Arrays are (N, S). Each product skips the controller's zeros, so it costs about N times one action's
non-zeros once the controller has settled. See Wray and Czuprynski (2021, equations 1 to 5).
"""

from __future__ import annotations

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from scipy import sparse

from pomdp_planners.models.tabular import Tables, TabularModel
from pomdp_planners.numerics.arrays import Csr, Floats, as_csr
from pomdp_planners.numerics.kernels import kernel

DENSE = 8  # an observation that one state in so many can give is handled with whole rows
MOST_PRODUCTS = 1_000_000
RESTART = 100  # BiCGSTAB's iterations between two looks at the true residual
CALL_WORK = 5_000_000  # nodes times transitions times iterations, in one call of the kernel


class _Chain(NamedTuple):
    tables: Tables
    columns: Csr  # row sensor * O + observation: its likelihood in each state
    actions: Floats  # (N, A)
    edges: Floats  # (N, O, N)
    arrived: Floats  # (sensors, S): values, or mass, on arrival and before the observation
    ready: Floats  # (sensors,): 1 where `arrived` belongs to the node in hand
    mixed: Floats  # (S,)
    fresh: Floats  # (S,)


class CrossProduct:
    """A `CrossProduct` evaluates controllers of `nodes` nodes on one model, for one thread.

    Each solve is BiCGSTAB, from the result before it. Values are preconditioned by a Gauss-Seidel
    sweep over the nodes, which carries a reward round a whole cycle at once. A long solve calls
    `between` now and then, which may raise to end it.
    """

    def __init__(
        self, model: TabularModel, nodes: int, between: Callable[[], None] = lambda: None
    ) -> None:
        model._check_all_bounded()
        tables, size = model.tables, model.states
        firsts = np.unique(tables.sensor, return_index=True)[1]
        columns = sparse.vstack([model.observation[a].T for a in firsts], format="csr")
        self._parts = tables, as_csr(columns)
        self._scratch = np.empty((len(firsts), size)), np.empty(len(firsts)), *np.empty((2, size))
        self._values, self._occupancy = np.zeros((2, nodes, size))
        self._krylov = np.empty((6, nodes, size))
        self._turns, self._between = 1 + CALL_WORK // (nodes * len(tables.transition[1])), between
        self._model, self._scale = model, float(np.abs(model.reward).max())

    def values(self, actions: Floats, edges: Floats, accuracy: float) -> Floats:
        """Return the values (N, S) to `accuracy` times the largest reward. The array is reused."""
        chain, error = _Chain(*self._parts, actions, edges, *self._scratch), accuracy * self._scale
        self._solve(chain, False, self._values, self._values, error / self._model.steps)
        return self._values

    def visits(self, actions: Floats, edges: Floats, accuracy: float) -> Floats:
        """Return the discounted visits (N, S) of runs from the first node and the model's start."""
        chain, start = _Chain(*self._parts, actions, edges, *self._scratch), 0 * self._occupancy
        start[0], visits = self._model.start, np.zeros_like(start)
        self._solve(chain, True, start, visits, accuracy * start.mean())
        return visits

    def gradient(
        self, actions: Floats, edges: Floats, values: Floats, start: Floats, accuracy: float
    ) -> Gradient:
        """Return the gradient of `(start * values).sum()`, by one adjoint solve and no inverse."""
        chain = _Chain(*self._parts, actions, edges, *self._scratch)
        self._solve(chain, True, start, self._occupancy, accuracy * start.mean())
        visits, edge_visits = self._occupancy.sum(axis=1), np.zeros(edges.shape[:2])
        result = Gradient(np.zeros_like(actions), np.zeros_like(edges), visits, edge_visits)
        _differentiate(chain, values, self._occupancy, result)
        return result

    def _solve(self, chain: _Chain, adjoint: bool, start: Floats, x: Floats, small: float) -> None:
        place = np.array([-1.0, 0.0, 0.0])
        for _ in range(0, MOST_PRODUCTS, self._turns):
            if _solve(chain, adjoint, start, x, small, self._krylov, place, self._turns):
                return
            self._between()


class Gradient(NamedTuple):
    """This is a value's gradient, with the discounted uses of each row of the controller."""

    actions: Floats  # (N, A)
    edges: Floats  # (N, O, N)
    node_visits: Floats  # (N,)
    edge_visits: Floats  # (N, O)


@kernel
def _arrive(chain: _Chain, values: Floats, node: int, sensor: int) -> None:
    """Compute the value of arriving in each state from a node, unless it is there already."""
    if chain.ready[sensor]:
        return
    _, states, chances = chain.columns
    out, mixed, size = chain.arrived[sensor], chain.mixed, chain.tables.states
    chain.ready[sensor] = 1
    for state in range(size):
        out[state] = 0.0
    for seen in range(chain.tables.observations):
        low, high = _span(chain, sensor, seen)
        whole, edges = DENSE * (high - low) >= size, chain.edges[node, seen]
        for state in range(size if whole else 0):
            mixed[state] = 0.0
        for to in range(len(edges)):
            weight, after = edges[to], values[to]
            if weight and whole:
                for state in range(size):
                    mixed[state] += weight * after[state]
            elif weight:
                for entry in range(low, high):
                    out[states[entry]] += weight * chances[entry] * after[states[entry]]
        if whole:
            for entry in range(low, high):
                out[states[entry]] += chances[entry] * mixed[states[entry]]


@kernel
def _span(chain: _Chain, sensor: int, seen: int) -> tuple[int, int]:
    row = sensor * chain.tables.observations + seen
    return chain.columns[0][row], chain.columns[0][row + 1]


@kernel
def _add_action(chain: _Chain, action: int, weight: float, rewarded: float, out: Floats) -> None:
    """Add `weight` times an action's value, of which the reward counts `rewarded` times."""
    tables = chain.tables
    starts, ends, chances = tables.transition
    starts, arrived = starts[action * tables.states :], chain.arrived[tables.sensor[action]]
    reward = tables.reward[action]
    for state in range(tables.states):
        future = 0.0
        for move in range(starts[state], starts[state + 1]):
            future += chances[move] * arrived[ends[move]]
        out[state] += weight * (rewarded * reward[state] + tables.discount * future)


@kernel
def _sweep(chain: _Chain, values: Floats, rewarded: float) -> None:
    """Back up each node in place. A ring leads upwards, so the last node comes first."""
    for node in range(len(values) - 1, -1, -1):
        _fill(chain.ready, 0.0)
        _fill(chain.fresh, 0.0)
        for action in range(chain.actions.shape[1]):
            if chain.actions[node, action]:
                _arrive(chain, values, node, chain.tables.sensor[action])
                _add_action(chain, action, chain.actions[node, action], rewarded, chain.fresh)
        row = values[node]
        for state in range(len(row)):
            row[state] = chain.fresh[state]


@kernel
def _depart(chain: _Chain, node: int, mass: Floats) -> None:
    """Compute where a node's mass arrives, discounted. Mass that has finished is let go."""
    tables = chain.tables
    starts, ends, chances = tables.transition
    _fill(chain.ready, 0.0)
    for action in range(chain.actions.shape[1]):
        weight = chain.actions[node, action] * tables.discount
        if weight:
            sensor, rows = tables.sensor[action], starts[action * tables.states :]
            arrived = chain.arrived[sensor]
            if not chain.ready[sensor]:
                chain.ready[sensor] = 1
                _fill(arrived, 0.0)
            for state in range(tables.states):
                if mass[state] and not tables.finished[state]:
                    for move in range(rows[state], rows[state + 1]):
                        arrived[ends[move]] += weight * mass[state] * chances[move]


@kernel
def _propagate(chain: _Chain, mass: Floats, out: Floats) -> None:
    """Add the mass one step later, which is a product with the chain's discounted transpose."""
    _, states, chances = chain.columns
    mixed, size = chain.mixed, chain.tables.states
    for node in range(len(mass)):
        _depart(chain, node, mass[node])
        for sensor in range(len(chain.ready)):
            arrived = chain.arrived[sensor]
            for seen in range(chain.tables.observations if chain.ready[sensor] else 0):
                low, high = _span(chain, sensor, seen)
                whole, edges = DENSE * (high - low) >= size, chain.edges[node, seen]
                if whole:
                    _fill(mixed, 0.0)
                for entry in range(low, high):
                    mixed[states[entry]] = chances[entry] * arrived[states[entry]]
                for to in range(len(edges)):
                    weight, after = edges[to], out[to]
                    if weight and whole:
                        for state in range(size):
                            after[state] += weight * mixed[state]
                    elif weight:
                        for entry in range(low, high):
                            after[states[entry]] += weight * mixed[states[entry]]


@kernel
def _differentiate(chain: _Chain, values: Floats, occupancy: Floats, out: Gradient) -> None:
    _, states, chances = chain.columns
    for node in range(len(values)):
        _fill(chain.ready, 0.0)
        for action in range(chain.actions.shape[1]):
            _arrive(chain, values, node, chain.tables.sensor[action])
            _fill(chain.fresh, 0.0)
            _add_action(chain, action, 1.0, 1.0, chain.fresh)
            out.actions[node, action] = _dot(chain.fresh, occupancy[node])
        _depart(chain, node, occupancy[node])
        for sensor in range(len(chain.ready)):
            for seen in range(chain.tables.observations if chain.ready[sensor] else 0):
                low, high = _span(chain, sensor, seen)
                for entry in range(low, high):
                    mass = chances[entry] * chain.arrived[sensor, states[entry]]
                    chain.mixed[states[entry]] = mass
                    out.edge_visits[node, seen] += mass
                for to in range(len(values)):
                    total, after = 0.0, values[to]
                    for entry in range(low, high):
                        total += chain.mixed[states[entry]] * after[states[entry]]
                    out.edges[node, seen, to] += total


@kernel
def _residual(
    chain: _Chain, adjoint: bool, start: Floats, x: Floats, rewarded: float, out: Floats
) -> None:
    """Write what a fixed-point step would add to `x`. If not `rewarded`, that is linear in `x`."""
    if adjoint:
        _combine(out, rewarded, start, 0.0, x)
        _propagate(chain, x, out)
    else:
        _combine(out, 1.0, x, 0.0, x)
        _sweep(chain, out, rewarded)
    _combine(out, 1.0, out, -1.0, x)


@kernel
def _solve(
    chain: _Chain,
    adjoint: bool,
    start: Floats,
    x: Floats,
    small: float,
    work: Floats,
    place: Floats,
    turns: int,
) -> bool:
    """Run BiCGSTAB (van der Vorst 1992). Where it gains nothing, take plain steps, which do.

    Returns whether it finished in so many `turns`. If not, it can go on from `place`: the turns
    since the restart (-1 at first), rho, and the error at the restart.
    """
    residual, shadow, direction, trial = work[0], work[1], work[2], work[5]
    turn, rho, error = int(place[0]), place[1], place[2]
    if turn < 0:
        _residual(chain, adjoint, start, x, 1.0, residual)
        turn = 0
    for _ in range(turns):
        if turn >= RESTART:
            _combine(x, 1.0, x, 1.0, residual)
            _residual(chain, adjoint, start, x, 1.0, residual)
            turn = (turn + 1) % (2 * RESTART)
            continue
        if turn == 0:
            error = _largest(residual)
            if error <= max(small, 1e-14 * _largest(x)):
                return True
            _combine(trial, 1.0, x, 0.0, x)
            _combine(shadow, 1.0, residual, 0.0, x)
            _combine(direction, 1.0, residual, 0.0, x)
            rho = _inner(shadow, residual)
        going, rho = _iterate(chain, adjoint, start, small, work, rho)
        turn += 1
        if going and turn < RESTART:
            continue
        _residual(chain, adjoint, start, trial, 1.0, residual)
        if _largest(residual) < error / 2 and _inner(trial, trial) < np.inf:
            _combine(x, 1.0, trial, 0.0, trial)
            turn = 0
        elif error <= 1e-11 * _largest(x):  # what is left is rounding
            return True
        else:
            _residual(chain, adjoint, start, x, 1.0, residual)
            turn = RESTART
    place[0], place[1], place[2] = turn, rho, error
    return False


@kernel
def _iterate(
    chain: _Chain, adjoint: bool, start: Floats, small: float, work: Floats, rho: float
) -> tuple[bool, float]:
    """Run one iteration of BiCGSTAB. Returns whether another is of use, and the next rho."""
    residual, shadow, direction = work[0], work[1], work[2]
    along, second, trial = work[3], work[4], work[5]
    # `along` becomes minus the matrix times `direction`.
    _residual(chain, adjoint, start, direction, 0.0, along)
    alpha = -rho / _inner(shadow, along)
    if not abs(alpha) < 1e100:
        return False, rho
    _combine(trial, 1.0, trial, alpha, direction)
    _combine(residual, 1.0, residual, alpha, along)
    if _largest(residual) <= small / 2:
        return False, rho
    _residual(chain, adjoint, start, residual, 0.0, second)
    omega = -_inner(second, residual) / _inner(second, second)
    if not 1e-100 < abs(omega) < 1e100:
        return False, rho
    _combine(trial, 1.0, trial, omega, residual)
    _combine(residual, 1.0, residual, omega, second)
    if _largest(residual) <= small / 2:
        return False, rho
    after = _inner(shadow, residual)
    _combine(direction, 1.0, direction, omega, along)
    _combine(direction, after / rho * alpha / omega, direction, 1.0, residual)
    return True, after


@kernel
def _fill(array: Floats, value: float) -> None:
    for i in range(len(array)):
        array[i] = value


@kernel
def _dot(one: Floats, other: Floats) -> float:
    total = 0.0
    for i in range(len(one)):
        total += one[i] * other[i]
    return total


@kernel
def _inner(one: Floats, other: Floats) -> float:
    total = 0.0
    for row in range(len(one)):
        total += _dot(one[row], other[row])
    return total


@kernel
def _largest(array: Floats) -> float:
    largest = 0.0
    for row in range(len(array)):
        for column in range(array.shape[1]):
            largest = max(largest, abs(array[row, column]))
    return largest


@kernel
def _combine(out: Floats, weight: float, one: Floats, other_weight: float, other: Floats) -> None:
    for row in range(len(out)):
        for column in range(out.shape[1]):
            out[row, column] = weight * one[row, column] + other_weight * other[row, column]
