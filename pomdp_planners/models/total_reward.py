"""This module finds the expected total reward of the MDP under a model with a discount of 1.

It is a stochastic shortest path problem (Bertsekas and Tsitsiklis 1991), except that a run may also
stay for ever where that is free. Policy iteration begins with a policy that surely stops, and makes
only strict improvements. If one of those never stops, it has found a loop that earns without end.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np
from scipy import sparse
from scipy.sparse import csgraph, linalg

from pomdp_planners.numerics.arrays import Floats, Ints, Mask, row_entries

STOP = -1  # the action of a state that is finished, or that stays in a free loop
GAIN = 1e-10  # a smaller part of a value may be rounding, and is no improvement
SWEEPS = 30  # of value iteration between two exact evaluations, which carry a gain far
DIRECT = 2000  # states up to which a linear system is always factorised


class EndlessRewardError(Exception):
    """This is raised for a loop that earns for ever, with a `state` and an `action` on it."""

    def __init__(self, state: int, action: int) -> None:
        super().__init__(state, action)
        self.state, self.action = state, action


class Optimum(NamedTuple):
    """An `Optimum` has each state's best total reward (S,), and the expected steps to earn it.

    Where every policy risks paying for ever, the value is minus infinity, and the steps are 0.
    """

    values: Floats
    steps: Floats


class Process:
    """A `Process` is an MDP's moves (A * S, S), row `action * S + state`, and its `finished` (S,).

    Its methods take sets of state-action pairs, as masks (A, S).
    """

    def __init__(self, moves: sparse.csr_array, finished: Mask) -> None:
        self._moves, self._into = moves, sparse.csr_array(moves.T)
        self._finished, self._states = finished, len(finished)

    def ahead(self, values: Floats) -> Floats:
        """Return each pair's expected value (A, S) of the next state."""
        return (self._moves @ values).reshape(-1, self._states)

    def loops(self, pairs: Mask) -> Mask:
        """Return those of the pairs by which alone a run can surely go on for ever."""
        return self.closed(pairs & ~self._finished, np.zeros(self._states, bool))

    def closed(self, pairs: Mask, ends: Mask) -> Mask:
        """Return the most pairs that lead only to the `ends` (S,) and to each other's states."""
        pairs = pairs.copy(order="C")
        alive = pairs.any(axis=0) | ends
        lost: Ints = np.flatnonzero(~alive)
        while len(lost):
            rows = row_entries(self._into, lost)[1]
            pairs.ravel()[rows] = False
            states = np.unique(rows % self._states)
            lost = states[alive[states] & ~ends[states] & ~pairs[:, states].any(axis=0)]
            alive[lost] = False
        return pairs

    def optimum(self, reward: Floats, pairs: Mask) -> Optimum:
        """Return the most that the pairs can earn, for rewards (A, S).

        Raises:
            EndlessRewardError: if there is no most.
        """
        resting = self._finished | self.loops(pairs & (reward == 0)).any(axis=0)
        pairs, policy = self._stopping(pairs & ~self._finished, resting)
        choices = np.vstack([np.where(pairs, reward, -np.inf), np.where(resting, 0, -np.inf)])
        states = np.arange(self._states)
        while True:
            values = self._sum(policy, np.where(policy == STOP, 0, choices[policy, states]))
            better = self._improved(policy, choices, values)
            if (trapped := self._trapped(better)).any():
                earned = np.where(trapped, choices[better, states], 0)
                if earned.max() > 0:
                    raise EndlessRewardError(int(earned.argmax()), int(better[earned.argmax()]))
                better[trapped] = policy[trapped]  # only rounding made a free loop look better
            if np.array_equal(better, policy):
                values[~(resting | pairs.any(axis=0))] = -np.inf
                return Optimum(values, self._sum(policy, 1.0 * (policy != STOP)))
            policy = better

    def _stopping(self, pairs: Mask, resting: Mask) -> tuple[Mask, Ints]:
        """Return the pairs after which a run can still surely stop, and a policy that does."""
        while True:
            pairs = self.closed(pairs, resting)
            policy, reached = np.full(self._states, STOP), np.zeros(self._states, bool)
            for ends in (self._finished, resting):
                newest = np.flatnonzero(ends & ~reached)
                while len(newest):
                    reached[newest] = True
                    _, rows, chances = row_entries(self._into, newest)
                    useful = pairs.ravel()[rows] & ~reached[rows % self._states]
                    actions, states = np.divmod(rows[useful], self._states)
                    likeliest_last = np.argsort(chances[useful], kind="stable")
                    policy[states[likeliest_last]] = actions[likeliest_last]
                    newest = np.unique(states)
            if not (pairs & ~reached).any():
                return pairs, policy
            pairs &= reached

    def _improved(self, policy: Ints, choices: Floats, values: Floats) -> Ints:
        """Return the policy after some sweeps. The last row of `choices` is that of `STOP`."""
        policy, values = policy.copy(), values.copy()
        for _ in range(SWEEPS):
            worth = choices.copy()
            worth[:-1] += self.ahead(values)
            best = worth.max(axis=0)
            margin = GAIN * (np.abs(values) + np.median(np.abs(values))) + 1e-300
            if not (gains := best > values + margin).any():
                break
            chosen = worth[:, gains].argmax(axis=0)
            policy[gains], values[gains] = (
                np.where(chosen < len(worth) - 1, chosen, STOP),
                best[gains],
            )
        return policy

    def _chain(self, policy: Ints) -> sparse.csr_array:
        moving = sparse.diags(1.0 * (policy != STOP))
        rows = policy.clip(0) * self._states + np.arange(self._states)
        return sparse.csr_array(moving @ self._moves[rows])

    def _trapped(self, policy: Ints) -> Mask:
        """Return the states (S,) of the loops that the policy never leaves."""
        chain = self._chain(policy).tocoo()
        count, parts = csgraph.connected_components(chain, connection="strong")
        left = np.zeros(count, bool)
        left[parts[chain.row[parts[chain.row] != parts[chain.col]]]] = True
        return ~left[parts] & (policy != STOP)

    def _sum(self, policy: Ints, gains: Floats) -> Floats:
        """Return the expected sum of the gains (S,) of the states that the policy passes."""
        system = sparse.csr_matrix(sparse.identity(self._states) - self._chain(policy))
        sums = np.zeros(self._states)
        # Where states mix quickly the factors fill in, but then iteration converges quickly.
        for _ in range(4 if self._states > DIRECT else 0):
            if not (size := np.abs(left := gains - system @ sums).max()) > 1e-14 * abs(sums).max():
                return sums
            with np.errstate(all="ignore"):
                step, failed = linalg.bicgstab(system, left / size, atol=0.0, maxiter=100)
            if failed:
                break
            sums += size * step
        return linalg.spsolve(system, gains)
