"""This module keeps Perseus's beliefs together with the vectors that are best at them."""

from __future__ import annotations

import math
from collections.abc import Callable

import numpy as np

from pomdp_planners.models.blocks import Blocks
from pomdp_planners.models.tabular import TabularModel
from pomdp_planners.numerics.arrays import Floats, Ints, ranges
from pomdp_planners.numerics.kernels import Threads
from pomdp_planners.numerics.simd import WIDTH
from pomdp_planners.policies.alpha_vectors import AlphaVectorPolicy
from pomdp_planners.policies.vector_table import (
    ENTRIES,
    TILED,
    VECTORS,
    VectorTable,
    make_table,
    room_for,
    split_by_block,
    thread_view,
)
from pomdp_planners.solvers.base import Cancel
from pomdp_planners.solvers.perseus.backup import Workspace, make_workspace
from pomdp_planners.solvers.perseus.belief_set import BeliefSet, joined, score, uniform_beliefs

ROUNDING = 1e-12
STAGE_WORK = 200_000  # what the interpreter spends on a stage; a unit is about a nanosecond
SHARED_WORK = 300_000  # a smaller share of a stage is not worth a thread

# Adds vectors to a table, and says whether it got through all that it had to do.
Job = Callable[[VectorTable, Workspace], bool]


class ValueFunction:
    """A `ValueFunction` has each belief's `best` vector and `values`, and prunes unused vectors.

    The first `fixed` beliefs, each block's uniform one and then the `roots`, are never dropped.
    """

    def __init__(
        self,
        model: TabularModel,
        blocks: Blocks,
        first_vectors: Floats,
        roots: BeliefSet,
        threads: Threads,
    ) -> None:
        """Start from `first_vectors` (K, S), which are lower bounds for the first K actions."""
        self.model, self._blocks, self._threads = model, blocks, threads
        self.lower_bound = model.floor
        self.shares = 1  # how many jobs the next stage may have
        self._workspaces = [make_workspace(model.tables) for _ in range(threads.count)]
        self.beliefs = joined((uniform_beliefs(blocks), None), (roots, None))
        self.fixed = self.beliefs.size
        self.roots = np.arange(self.fixed - roots.size, self.fixed)
        self._chances = model.openings.sum(axis=1)
        source = split_by_block(blocks, first_vectors)
        self.table = make_table(blocks, source, np.arange(len(source.block_of)))
        self.best, self.values = self._score(self.beliefs)
        self._highest = self.values
        self._prune()

    @property
    def work(self) -> int:
        """This measures the time spent, in a way that does not vary from run to run."""
        return int(sum(workspace.counts[1] for workspace in self._workspaces))

    @property
    def size(self) -> int:
        """This is the number of vectors."""
        return int(self.table.used[VECTORS])

    @property
    def start_value(self) -> float:
        """This is the start's value, to single precision, if the roots are `model.openings`."""
        return float(self.values[self.roots] @ self._chances)

    @property
    def bytes(self) -> int:
        """This is about the most memory that a stage takes, with its copies."""
        used = self.table.used
        return int(20 * self.beliefs.starts[-1] + 3 * (8 * used[ENTRIES] + 4 * used[TILED]))

    def add(self, fresh: BeliefSet) -> Ints:
        """Take in the beliefs that are new, and return the position of each of `fresh`."""
        known = self.beliefs.size
        keys = np.concatenate([self.beliefs.keys, fresh.keys])
        _, first, same = np.unique(keys, return_index=True, return_inverse=True)
        novel = np.sort(first[first >= known])
        added = joined((fresh, novel - known))
        best, values = self._score(added)
        self.beliefs = joined((self.beliefs, None), (added, None))
        self.best, self.values = np.append(self.best, best), np.append(self.values, values)
        self._highest = np.append(self._highest, values)
        places = first[same[known:]]
        return np.where(places < known, places, known + np.searchsorted(novel, places))

    def keep(self, chosen: Ints) -> None:
        """Drop all other beliefs. `chosen` begins with the fixed ones."""
        self.beliefs = joined((self.beliefs, chosen))
        self.best, self.values = self.best[chosen], self.values[chosen]
        self._highest = self._highest[chosen]

    def shuffled(self, rng: np.random.Generator) -> list[Ints]:
        """Return all beliefs in random order, in a share for each thread.

        Beliefs with one vector are in one share, so that threads seldom repeat each other's work.
        A block's beliefs come together, while its vectors are in the cache.
        """
        block_of, skipped = self.beliefs.block_of, int(len(self._blocks.sizes) > 1)
        order = skipped + rng.permutation(len(block_of) - skipped)  # no run meets block 0's belief
        if skipped:
            turns = rng.permutation(len(self._blocks.sizes)).astype(np.uint16)
            order = order[np.argsort(turns[block_of[order]], kind="stable")]
        if self.shares == 1:
            return [order]
        vectors, size = self.table.vectors, self.size
        ranks = np.lexsort((vectors.actions[:size], vectors.block_of[:size])).argsort()
        share = (ranks * self.shares // size)[self.best[order]]
        return [order[share == number] for number in range(self.shares)]

    def thresholds(self, slack: float) -> Floats:
        """Return the value that counts as an improvement at each belief."""
        return self._highest - slack - ROUNDING * np.abs(self._highest)

    def advance(self, jobs: list[Job], thresholds: Floats, stop: Cancel) -> float:
        """Let each job add vectors, and each belief take the best if that reaches its threshold.

        Returns the largest rise above a belief's highest value, or infinity if a job was stopped.
        """
        by_block = np.argsort(self.beliefs.block_of, kind="stable")

        def run(share: int) -> tuple[Ints, Floats, bool]:
            work = self._workspaces[share]
            new = thread_view(self.table, self.table.used + share * self._room, self._room)
            finished = jobs[share](new, work)
            best, values = np.empty_like(self.best), np.empty_like(self.values)
            work.counts[1] += score(new, self.beliefs, by_block, work.rows, best, values)
            return best, values, finished

        began, results = self.work, self._threads.map(run, range(len(jobs)), stop)
        best, values, _ = results[0]
        for other_best, other_values, _ in results[1:]:
            best = np.where(other_values > values, other_best, best)
            values = np.maximum(values, other_values)
        taken = values >= thresholds
        self.best = np.where(taken, best, self.best)
        self.values = np.where(taken, values, self.values)
        rise = float((self.values - self._highest).max())
        self._highest = np.maximum(self._highest, self.values)
        self.shares = min(max((self.work - began) // SHARED_WORK, 1), self._threads.count)
        self._prune()
        return rise if all(finished for _, _, finished in results) else math.inf

    def policy(self) -> AlphaVectorPolicy:
        """Return the vectors in use as a policy, sorted by block."""
        vectors, used = self.table.vectors, np.unique(self.best)
        used = used[np.argsort(vectors.block_of[used], kind="stable")]
        block_of = vectors.block_of[used]
        return AlphaVectorPolicy(
            vectors.entries[ranges(vectors.offsets[used], self._blocks.sizes[block_of])],
            vectors.actions[used],
            partition=self._blocks.of,
            homes=block_of,
            floor=self.lower_bound,
        )

    def _prune(self) -> None:
        """Keep only the vectors in use, with room after them for each share's new ones."""
        vectors, sizes = self.table.vectors, self._blocks.sizes
        alive = np.zeros(len(vectors.block_of), bool)
        alive[self.best] = True
        used = np.flatnonzero(alive)
        typical = WIDTH * int(sizes[-1])
        self._room = 2 * room_for(self._blocks, vectors.block_of[used])
        self._room += 8 * np.array([WIDTH, typical, 1, typical])
        self.table = make_table(self._blocks, vectors, used, self.shares * self._room)
        self.best = (alive.cumsum() - 1)[self.best]
        self._workspaces[0].counts[1] += STAGE_WORK + self.table.used[TILED] + 30 * len(self.best)

    def _score(self, beliefs: BeliefSet) -> tuple[Ints, Floats]:
        best, values = np.empty(beliefs.size, np.int64), np.empty(beliefs.size)
        order, work = np.argsort(beliefs.block_of, kind="stable"), self._workspaces[0]
        work.counts[1] += score(self.table, beliefs, order, work.rows, best, values)
        return best, values
