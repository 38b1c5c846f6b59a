"""A set of beliefs with the vectors that are best at them."""

from __future__ import annotations

import math
from collections.abc import Callable

import numpy as np

from pomdp_planners.models.blocks import Blocks
from pomdp_planners.models.tabular import TabularModel
from pomdp_planners.numerics.arrays import Floats, Ints, ranges
from pomdp_planners.numerics.kernels import Threads
from pomdp_planners.numerics.simd import LANES
from pomdp_planners.policies.alpha_vectors import AlphaVectorPolicy
from pomdp_planners.policies.vector_table import (
    ENTRIES,
    TILED,
    VECTORS,
    VectorTable,
    branch,
    make_table,
    room_for,
    spread_over,
)
from pomdp_planners.solvers.base import Cancel
from pomdp_planners.solvers.perseus.backup import Workspace, make_workspace
from pomdp_planners.solvers.perseus.belief_set import BeliefSet, anchors, joined, score

ROUNDING = 1e-12
STAGE_WORK = 200_000  # what the interpreter spends on a stage; a unit is about a nanosecond
SHARED_WORK = 300_000  # a smaller share of a stage is not worth a thread

# Adds vectors to a table, and says whether it got through all that it had to do.
Job = Callable[[VectorTable, Workspace], bool]


class ValueFunction:
    """Each belief has its `best` vector and its `values`; a vector that is nobody's best is pruned.

    The first `fixed` beliefs, the blocks' anchors and then `roots`, are never dropped.
    """

    def __init__(
        self,
        model: TabularModel,
        blocks: Blocks,
        first_vectors: Floats,
        roots: BeliefSet,
        threads: Threads,
    ) -> None:
        """`first_vectors` (K, S) are lower bounds for the first K actions."""
        self.model, self.floor, self._blocks, self._threads = model, model.floor, blocks, threads
        self.shares = 1  # how many jobs the next stage may have
        self._workspaces = [make_workspace(model.tables) for _ in range(threads.count)]
        self.beliefs = joined((anchors(blocks), None), (roots, None))
        self.fixed = self.beliefs.size
        self.roots = np.arange(self.fixed - roots.size, self.fixed)
        self._chances = model.openings.sum(axis=1)
        source = spread_over(blocks, first_vectors)
        self.table = make_table(blocks, source, np.arange(len(source.homes)))
        self.best, self.values = self._score(self.beliefs)
        self._records = self.values
        self._prune()

    @property
    def work(self) -> int:
        """A measure of the time spent, which does not vary from run to run."""
        return int(sum(workspace.counts[1] for workspace in self._workspaces))

    @property
    def size(self) -> int:
        return int(self.table.used[VECTORS])

    @property
    def start_value(self) -> float:
        """If the roots are the model's openings. Their weights are in single precision here."""
        return float(self.values[self.roots] @ self._chances)

    @property
    def bytes(self) -> int:
        """About the most memory that a stage takes, with its copies."""
        used = self.table.used
        return int(20 * self.beliefs.starts[-1] + 3 * (8 * used[ENTRIES] + 4 * used[TILED]))

    def add(self, fresh: BeliefSet) -> Ints:
        """Take in the beliefs that are new. Returns the position of each of `fresh`."""
        known = self.beliefs.size
        keys = np.concatenate([self.beliefs.keys, fresh.keys])
        _, first, same = np.unique(keys, return_index=True, return_inverse=True)
        novel = np.sort(first[first >= known])
        added = joined((fresh, novel - known))
        best, values = self._score(added)
        self.beliefs = joined((self.beliefs, None), (added, None))
        self.best, self.values = np.append(self.best, best), np.append(self.values, values)
        self._records = np.append(self._records, values)
        places = first[same[known:]]
        return np.where(places < known, places, known + np.searchsorted(novel, places))

    def keep(self, chosen: Ints) -> None:
        """Drop all other beliefs. `chosen` begins with the fixed ones."""
        self.beliefs = joined((self.beliefs, chosen))
        self.best, self.values = self.best[chosen], self.values[chosen]
        self._records = self._records[chosen]

    def shuffled(self, rng: np.random.Generator) -> list[Ints]:
        """All beliefs in random order, in a share for each thread.

        Beliefs with one vector are in one share, so that threads seldom repeat each other's work.
        A block's beliefs come together, while its vectors are in the cache.
        """
        homes, skipped = self.beliefs.homes, int(len(self._blocks.sizes) > 1)
        order = skipped + rng.permutation(len(homes) - skipped)  # no run meets the whole's anchor
        if skipped:
            turns = rng.permutation(len(self._blocks.sizes)).astype(np.uint16)
            order = order[np.argsort(turns[homes[order]], kind="stable")]
        if self.shares == 1:
            return [order]
        vectors, size = self.table.vectors, self.size
        ranks = np.lexsort((vectors.actions[:size], vectors.homes[:size])).argsort()
        share = (ranks * self.shares // size)[self.best[order]]
        return [order[share == number] for number in range(self.shares)]

    def enough(self, slack: float) -> Floats:
        """The value that counts as an improvement at each belief."""
        return self._records - slack - ROUNDING * np.abs(self._records)

    def advance(self, jobs: list[Job], enough: Floats, stop: Cancel) -> float:
        """Let each job add vectors, and each belief take the best of them if it is `enough`.

        Returns the largest rise above a record, or infinity if a job did not finish.
        """
        by_home = np.argsort(self.beliefs.homes, kind="stable")

        def run(share: int) -> tuple[Ints, Floats, bool]:
            work = self._workspaces[share]
            new = branch(self.table, self.table.used + share * self._room, self._room)
            finished = jobs[share](new, work)
            best, values = np.empty_like(self.best), np.empty_like(self.values)
            work.counts[1] += score(new, self.beliefs, by_home, work.rows, best, values)
            return best, values, finished

        began, results = self.work, self._threads.map(run, range(len(jobs)), stop)
        best, values, _ = results[0]
        for other_best, other_values, _ in results[1:]:
            best = np.where(other_values > values, other_best, best)
            values = np.maximum(values, other_values)
        taken = values >= enough
        self.best = np.where(taken, best, self.best)
        self.values = np.where(taken, values, self.values)
        rise = float((self.values - self._records).max())
        self._records = np.maximum(self._records, self.values)
        self.shares = min(max((self.work - began) // SHARED_WORK, 1), self._threads.count)
        self._prune()
        return rise if all(finished for _, _, finished in results) else math.inf

    def policy(self) -> AlphaVectorPolicy:
        vectors, used = self.table.vectors, np.unique(self.best)
        used = used[np.argsort(vectors.homes[used], kind="stable")]
        homes = vectors.homes[used]
        return AlphaVectorPolicy(
            vectors.entries[ranges(vectors.offsets[used], self._blocks.sizes[homes])],
            vectors.actions[used],
            partition=self._blocks.of,
            homes=homes,
            floor=self.floor,
        )

    def _prune(self) -> None:
        """Keep only the vectors in use, with room after them for each share's new ones."""
        vectors, sizes = self.table.vectors, self._blocks.sizes
        alive = np.zeros(len(vectors.homes), bool)
        alive[self.best] = True
        used = np.flatnonzero(alive)
        typical = LANES * int(sizes[-1])
        self._room = 2 * room_for(self._blocks, vectors.homes[used])
        self._room += 8 * np.array([LANES, typical, 1, typical])
        self.table = make_table(self._blocks, vectors, used, self.shares * self._room)
        self.best = (alive.cumsum() - 1)[self.best]
        self._workspaces[0].counts[1] += STAGE_WORK + self.table.used[TILED] + 30 * len(self.best)

    def _score(self, beliefs: BeliefSet) -> tuple[Ints, Floats]:
        best, values = np.empty(beliefs.size, np.int64), np.empty(beliefs.size)
        order, work = np.argsort(beliefs.homes, kind="stable"), self._workspaces[0]
        work.counts[1] += score(self.table, beliefs, order, work.rows, best, values)
        return best, values
