"""This module keeps Perseus's beliefs with their best vectors, and improves them by stages."""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np

from pomdp_planners.models.blocks import WHOLE, Blocks
from pomdp_planners.models.tabular import Tables, TabularModel
from pomdp_planners.models.variants import with_waiting_cost
from pomdp_planners.numerics.arrays import Floats, Ints, Mask, ranges
from pomdp_planners.numerics.kernels import Threads, kernel
from pomdp_planners.numerics.simd import WIDTH
from pomdp_planners.policies.alpha_vectors import AlphaVectorPolicy
from pomdp_planners.policies.vector_table import (
    ENTRIES,
    TILED,
    VECTORS,
    VectorTable,
    commit,
    exact_value,
    find_best,
    has_room,
    make_table,
    next_vector,
    room_for,
    set_row,
    split_by_block,
    thread_view,
)
from pomdp_planners.solvers.base import Cancel
from pomdp_planners.solvers.perseus.ancestors import Ancestors
from pomdp_planners.solvers.perseus.backup import (
    Fallback,
    Workspace,
    build_vector,
    look_ahead,
    make_fallback,
    make_workspace,
)
from pomdp_planners.solvers.perseus.belief_set import (
    BeliefSet,
    joined,
    score,
    uniform_beliefs,
    value_at,
)

ROUNDING = 1e-12
STAGE_WORK = 200_000  # what the interpreter spends on a stage; a unit is about a nanosecond
SHARED_WORK = 300_000  # a smaller share of a stage is not worth a thread
SPARE_ENTRIES = 20_000_000  # of new vectors in a stage, besides twice as many as there are
WORK_PER_CALL = 10_000_000  # between two looks at the clock: some milliseconds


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
        self.model, self._blocks, self._threads = with_waiting_cost(model), blocks, threads
        self._lower_bound = model.floor
        self._ancestors = Ancestors(blocks) if model._may_not_end else None
        self.shares = 1  # how many threads the next stage may have
        self._workspaces = [make_workspace(model.tables) for _ in range(threads.count)]
        self.beliefs = joined((uniform_beliefs(blocks), None), (roots, None))
        self.fixed = self.beliefs.size
        self.roots = np.arange(self.fixed - roots.size, self.fixed)
        self._root_of = self.roots.repeat(np.diff(roots.starts))  # of each of their entries
        inside = self.beliefs.block_of[self._root_of] != WHOLE
        self._root_positions = np.where(inside, blocks.position[roots.states], roots.states)
        source = split_by_block(blocks, first_vectors)
        self.table = make_table(blocks, source, np.arange(len(source.block_of)))
        self.best, self.values = self._score(self.beliefs)
        self._highest = self.values
        self._prune(first_new=0)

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
        """This is the start's value, if the roots are `model.openings`."""
        offsets = self.table.vectors.offsets[self.best[self._root_of]]
        return float(
            self.table.vectors.entries[offsets + self._root_positions] @ self.model.openings.data
        )

    @property
    def is_full(self) -> bool:
        """This says that no more stages should run, as the policy must keep all their vectors."""
        return self._ancestors is not None and self._ancestors.is_full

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

    def back_up(
        self,
        orders: list[Ints],
        stop: Cancel,
        *,
        gain: float = math.inf,
        slack: float = 0.0,
        keep_old: bool = False,
        in_place: bool = False,
    ) -> float:
        """Run one backup stage (Spaan and Vlassis 2005, section 3.1), a thread for each order.

        Returns the largest rise above a belief's highest value, or infinity if it did not finish.

        Args:
            gain: if finite, improved beliefs are backed up too, and must gain this much.
            slack: lets a value dip so far below its highest yet, which saves vectors.
            keep_old: count every belief as improved from the start.
            in_place: let a backup use the vectors of those before it, as in Gauss-Seidel.
        """
        tables, old, beliefs = self.model.tables, self.table, self.beliefs
        fallback = make_fallback(tables, old, self._lower_bound)
        thresholds = self._highest - slack - ROUNDING * np.abs(self._highest)
        by_block = np.argsort(beliefs.block_of, kind="stable")

        def run(share: int) -> tuple[Ints, Floats, bool]:
            order, work = orders[share], self._workspaces[share]
            new = thread_view(old, old.used + share * self._room, self._room)
            kept, seen = np.full(self.size, keep_old), new if in_place else old
            targets = Targets(self.best, self.values, thresholds, kept, gain)
            while len(order) and not stop():
                done = _back_up(tables, seen, new, fallback, beliefs, order, targets, work)
                if done < 0:
                    break
                order = order[done:]
            best, values = np.empty_like(self.best), np.empty_like(self.values)
            work.counts[1] += score(new, beliefs, by_block, work.rows, best, values)
            return best, values, not len(order)

        began, results = self.work, self._threads.map(run, range(len(orders)), stop)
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
        self._prune(first_new=self.size)
        return rise if all(finished for _, _, finished in results) else math.inf

    def policy(self) -> AlphaVectorPolicy:
        """Return the vectors in use as a policy, sorted by block."""
        vectors, used = self.table.vectors, np.unique(self.best)
        used = used[np.argsort(vectors.block_of[used], kind="stable")]
        block_of = vectors.block_of[used]
        policy = AlphaVectorPolicy(
            vectors.entries[ranges(vectors.offsets[used], self._blocks.sizes[block_of])],
            vectors.actions[used],
            partition=self._blocks.of,
            homes=block_of,
            floor=self._lower_bound,
        )
        return self._ancestors.added_to(policy) if self._ancestors else policy

    def _prune(self, first_new: int) -> None:
        """Keep only the vectors in use, with room after them for each share's new ones."""
        vectors, sizes = self.table.vectors, self._blocks.sizes
        if self._ancestors:
            self._ancestors.add(vectors, first_new)
        alive = np.zeros(len(vectors.block_of), bool)
        alive[self.best] = True
        used = np.flatnonzero(alive)
        typical = WIDTH * int(sizes[-1])
        self._room = 2 * room_for(self._blocks, vectors.block_of[used])
        spare_tiles = min(max(SPARE_ENTRIES // typical, 1), 8)
        self._room += spare_tiles * np.array([WIDTH, typical, 1, typical])
        self.table = make_table(self._blocks, vectors, used, self.shares * self._room)
        self.best = (alive.cumsum() - 1)[self.best]
        self._workspaces[0].counts[1] += STAGE_WORK + self.table.used[TILED] + 30 * len(self.best)

    def _score(self, beliefs: BeliefSet) -> tuple[Ints, Floats]:
        best, values = np.empty(beliefs.size, np.int64), np.empty(beliefs.size)
        order, work = np.argsort(beliefs.block_of, kind="stable"), self._workspaces[0]
        work.counts[1] += score(self.table, beliefs, order, work.rows, best, values)
        return best, values


class Targets(NamedTuple):
    """These are the values that a stage must reach at each of B beliefs, and the old vectors."""

    best: Ints  # (B,): the old vector
    values: Floats  # (B,): its value
    thresholds: Floats  # (B,): a new vector that is worth this much improves the belief
    kept: Mask  # the old vectors that are carried over, as no backup beat them
    gain: float  # an improved belief is backed up too, if this is finite, and must gain so much


@kernel
def _back_up(
    tables: Tables,
    seen: VectorTable,
    new: VectorTable,
    fallback: Fallback,
    beliefs: BeliefSet,
    order: Ints,
    targets: Targets,
    work: Workspace,
) -> int:
    """Improve the first beliefs of `order`. Return how many, or -1 if `new` is full.

    Backups draw on `seen`, and go into `new`. A belief is tested for improvement only in its turn.
    """
    pause = work.counts[1] + WORK_PER_CALL
    for position in range(len(order)):
        if work.counts[1] > pause:
            return position
        i = order[position]
        low, high, block = beliefs.starts[i], beliefs.starts[i + 1], beliefs.block_of[i]
        states, weights = beliefs.states[low:high], beliefs.weights[low:high]
        reached = targets.values[i] if targets.kept[targets.best[i]] else -np.inf
        if reached < targets.thresholds[i] or targets.gain < np.inf:
            set_row(new.blocks, block, states, weights, work.rows, 0)
            work.counts[1] += find_best(new, work.rows, 1, new.first_tile) + 3 * len(states)
            reached = max(reached, value_at(new, work.rows.best[0], block, states, weights))
        improved = reached >= targets.thresholds[i]
        if improved and targets.gain == np.inf:
            continue
        if not has_room(new, block):
            return -1
        action, value = look_ahead(tables, seen, states, weights, work)
        needed = max(reached, targets.values[i]) + targets.gain if improved else targets.values[i]
        if value >= needed - 1e-6 * abs(needed):  # the look-ahead is in single precision
            vector = next_vector(new, block)
            build_vector(tables, fallback, block, action, work, vector)
            value = exact_value(new.blocks, block, vector, states, weights)
            if value >= needed - ROUNDING * abs(needed):
                commit(new, block, action)
                continue
        if not improved:
            targets.kept[targets.best[i]] = True
    return len(order)
