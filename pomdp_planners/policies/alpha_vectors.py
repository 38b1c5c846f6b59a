"""This module holds a piecewise linear, convex value function and its greedy policy."""

from __future__ import annotations

from collections.abc import Hashable

import numpy as np
from numpy.typing import ArrayLike
from scipy import sparse

from pomdp_planners.beliefs.discrete import Sparse, load, make_sparse, sample_step
from pomdp_planners.errors import InputError
from pomdp_planners.models.blocks import WHOLE, make_blocks
from pomdp_planners.models.checks import check_size
from pomdp_planners.models.tabular import Tables, TabularModel
from pomdp_planners.numerics.arrays import Floats, Ints, Seed, ranges
from pomdp_planners.numerics.kernels import kernel
from pomdp_planners.policies.base import BeliefRun, Description
from pomdp_planners.policies.simulation import Episodes, Simulator, TabularPolicy, check_tabular
from pomdp_planners.policies.vector_table import (
    Rows,
    Vectors,
    VectorTable,
    best_action,
    make_rows,
    make_table,
)


class AlphaVectorPolicy(TabularPolicy):
    """An `AlphaVectorPolicy` takes the action (`actions`, (K,)) of the best of K alpha vectors.

    `vectors` is (K, S). Where beliefs keep to blocks of states, a policy can be far smaller:
    `partition` (S,) numbers each state's block from 1, `homes` (K,) is each vector's block or 0 for
    all states, and `vectors` is their entries, one after another. A vector is worth `floor` outside
    its block. A belief within a block that has vectors uses those, and any other those of block 0.
    """

    def __init__(
        self,
        vectors: ArrayLike,
        actions: ArrayLike,
        *,
        partition: ArrayLike | None = None,
        homes: ArrayLike | None = None,
        floor: float = 0.0,
    ) -> None:
        given, self.actions = np.asarray(vectors), np.asarray(actions).astype(np.int64)
        if partition is None and given.ndim != 2:
            raise InputError("vectors must be a table of vectors by states")
        self.entries: Floats = given.ravel() if given.dtype.kind == "f" else given.ravel() * 1.0
        partition = np.zeros(given.shape[1], int) if partition is None else partition
        self.partition = np.asarray(partition)
        self.homes = np.zeros_like(self.actions) if homes is None else np.asarray(homes, np.int64)
        self.states, self.floor = len(self.partition), float(floor)
        self._blocks = make_blocks(self.partition)
        sizes = self._blocks.sizes
        if self.homes.shape != self.actions.shape or WHOLE not in self.homes:
            raise InputError("a policy needs an action for each vector, and one for all states")
        if not (0 <= self.homes.min() <= self.homes.max() < len(sizes)) or self.actions.min() < 0:
            raise InputError("a vector's action or block does not exist")
        if sizes[self.homes].sum() != len(self.entries) or not np.isfinite(self.entries).all():
            raise InputError("a policy needs a finite number for each vector and state")
        self._offsets = sizes[self.homes].cumsum() - sizes[self.homes]

    def __len__(self) -> int:
        return len(self.actions)

    @property
    def vectors(self) -> Floats:
        """These are the vectors as one table (K, S), with `floor` outside each one's block."""
        if not self.homes.any():
            return self.entries.reshape(len(self), self.states)
        check_size("entries", len(self) * self.states)
        dense = np.full((len(self), self.states), self.floor)
        for block in np.unique(self.homes):
            numbers, vectors = self.in_block(block)
            dense[np.ix_(numbers, self._blocks.states(block))] = vectors
        return dense

    def in_block(self, home: int) -> tuple[Ints, Floats]:
        """Return the numbers (n,) of the vectors of block `home`, and their entries, a row each."""
        numbers, size = np.flatnonzero(self.homes == home), self._blocks.sizes[home]
        offsets = self._offsets[numbers]
        if len(numbers) and numbers[-1] - numbers[0] < len(numbers):
            entries = self.entries[offsets[0] : offsets[-1] + size]
        else:
            entries = self.entries[ranges(offsets, np.full(len(numbers), size))]
        return numbers, entries.reshape(len(numbers), size)

    def best(self, belief: ArrayLike) -> tuple[int, float]:
        """Return the number of the best vector at a belief (S,), and its value."""
        weights = np.asarray(belief, float)
        if weights.shape != (self.states,):
            raise InputError(f"the belief has the shape {weights.shape}, not ({self.states},)")
        reached = self.partition[weights != 0]
        inside = len(reached) and reached.min() == reached.max() and reached[0] in self.homes
        block = reached[0] if inside else WHOLE
        numbers, vectors = self.in_block(block)
        values = vectors @ weights[self._blocks.states(block)]
        return int(numbers[values.argmax()]), float(values.max())

    def value(self, belief: ArrayLike) -> float:
        """Return the value of the best vector at a belief (S,)."""
        return self.best(belief)[1]

    def action(self, belief: ArrayLike) -> int:
        """Return the position, among the model's actions, of the best one at a belief (S,)."""
        return int(self.actions[self.best(belief)[0]])

    def start_value(self, model: TabularModel) -> float:
        """Return the value before the first step, once the state's visible part has been seen."""
        self.check_fits(model)
        openings = model.openings
        return sum(self.value(openings[[row]].toarray()[0]) for row in range(openings.shape[0]))

    def start(
        self, model: TabularModel, belief: ArrayLike | None = None, *, seed: Seed = 0
    ) -> BeliefRun:
        self.check_fits(model)
        return _Run(self, model, belief)

    def check_fits(self, model: TabularModel) -> None:
        check_tabular(model)
        if self.states != model.states or self.actions.max() >= model.actions:
            raise InputError(
                f"the policy, for {self.states} states and {self.actions.max() + 1} "
                f"actions, does not fit a model of {model.states} and {model.actions}"
            )

    def simulator(self, model: TabularModel, openings: sparse.csr_array) -> Simulator:
        table, size = self.table(), model.states

        def run(episodes: Episodes, rng: np.random.Generator) -> None:
            scratch = make_sparse(size), make_sparse(size), make_rows(1, size)
            _simulate(model.tables, table, episodes, rng, *scratch)

        return run

    def table(self) -> VectorTable:
        """Return the policy in the form that the compiled kernels take."""
        entries = self.entries.astype(float, copy=not self.entries.flags.writeable)
        source = Vectors(entries, self._offsets, self.homes, self.actions)
        return make_table(self._blocks, source, np.arange(len(self)))

    def _describe(self) -> Description:
        text = f"A policy of {len(self)} vectors over {self.states} states."
        return text, {"states": self.states}


class _Run(BeliefRun):
    def action(self) -> Hashable:
        return self.model.action_names[self._policy.action(self.belief)]


@kernel
def _simulate(
    tables: Tables,
    table: VectorTable,
    episodes: Episodes,
    rng: np.random.Generator,
    belief: Sparse,
    predicted: Sparse,
    rows: Rows,
) -> None:
    for i in range(len(episodes.states)):
        state, scale = episodes.states[i], 1.0
        length = load(episodes.openings, episodes.rows[i], belief)
        for _ in range(episodes.horizon):
            if episodes.stop[state]:
                break
            action = best_action(table, belief.states[:length], belief.weights[:length], rows)
            episodes.total[i] += tables.reward[action, state]
            episodes.discounted[i] += scale * tables.reward[action, state]
            scale *= tables.discount
            state, length = sample_step(tables, state, belief, length, action, rng, predicted)
        episodes.states[i] = state
