"""This module keeps the vectors that Perseus prunes, for models in which a run may never end.

A vector is the value of a plan that goes on by older vectors. A policy earns that value for sure
only if it still has those. With a discount it loses little without them. With none it can put off
the end for ever, at beliefs where the vector that would have ended the run is gone.
"""

from __future__ import annotations

import numpy as np

from pomdp_planners.models.blocks import Blocks
from pomdp_planners.numerics.arrays import Floats, Ints, ranges
from pomdp_planners.policies.alpha_vectors import AlphaVectorPolicy
from pomdp_planners.policies.vector_table import Vectors

MOST_VECTORS, MOST_ENTRIES = 200_000, 50_000_000
DOMINANCE_WORK = 50_000_000  # comparisons for finding the vectors that add nothing


class Ancestors:
    """`Ancestors` holds every vector that a value function has had."""

    def __init__(self, blocks: Blocks) -> None:
        self._blocks = blocks
        self._parts: list[tuple[Floats, Ints, Ints]] = []  # entries, blocks and actions
        self._vectors = self._entries = 0

    def add(self, vectors: Vectors, first: int) -> None:
        """Take in a table's vectors from number `first` on, among which are unused places."""
        numbers = np.arange(first, len(vectors.offsets))
        chosen = numbers[(vectors.offsets[first:] > 0) | (numbers == 0)]
        block_of = vectors.block_of[chosen]
        entries = vectors.entries[ranges(vectors.offsets[chosen], self._blocks.sizes[block_of])]
        self._parts.append((entries, block_of, vectors.actions[chosen]))
        self._vectors, self._entries = self._vectors + len(chosen), self._entries + len(entries)

    @property
    def is_full(self) -> bool:
        """This says that the solver should stop, as the policy would get too large to run."""
        return self._vectors > MOST_VECTORS or self._entries > MOST_ENTRIES

    def added_to(self, policy: AlphaVectorPolicy) -> AlphaVectorPolicy:
        """Return the policy with those of the vectors that its own do not dominate."""
        every, entries, homes, actions = self._joined(), [], [], []
        for block in np.unique(policy.homes):
            numbers, own = policy.in_block(block)
            chosen = np.flatnonzero(every.block_of == block)
            rows = every.entries[every.offsets[chosen, None] + np.arange(own.shape[1])]
            kept = _undominated(rows, own, DOMINANCE_WORK * rows.size / len(every.entries))
            entries += [own.ravel(), rows[kept].ravel()]
            actions += [policy.actions[numbers], every.actions[chosen[kept]]]
            homes.append(np.full(len(own) + len(kept), block))
        return AlphaVectorPolicy(
            np.concatenate(entries),
            np.concatenate(actions),
            partition=policy.partition,
            homes=np.concatenate(homes),
            floor=policy.floor,
        )

    def _joined(self) -> Vectors:
        entries, block_of, actions = map(np.concatenate, zip(*self._parts, strict=True))
        sizes = self._blocks.sizes[block_of]
        return Vectors(entries, sizes.cumsum() - sizes, block_of, actions)


def _undominated(rows: Floats, rivals: Floats, work: float) -> Ints:
    """Return the rows that repeat no other, and lie below none of the rivals that it can try."""
    single = np.vstack([rivals, rows]).astype(np.float32)
    firsts = np.unique(single.view(f"V{single.strides[0]}"), return_index=True)[1]
    kept = np.sort(firsts[firsts >= len(rivals)])
    for rival in single[: len(rivals)]:
        if (work := work - single.shape[1] * len(kept)) < 0 or not len(kept):
            break
        kept = kept[(single[kept] > rival).any(axis=1)]
    return kept - len(rivals)
