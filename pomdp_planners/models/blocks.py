"""This module finds blocks: sets of states, where a belief inside one always stays inside one.

A robot that knows its place but not the rocks' worth has a block for each place. Vectors and
beliefs then need only their block's states. Block 0 is the whole model, for every other belief.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from pomdp_planners.models.tabular import Tables, TabularModel
from pomdp_planners.numerics.arrays import Ints, Mask
from pomdp_planners.numerics.kernels import int64, kernel

WHOLE = 0
MOST_PASSES = 50  # over the whole model; the search for blocks gives up after so much work
MOST_LINKS = 20_000_000  # blocks times observation tables times observations


class Blocks(NamedTuple):
    """These are a model's blocks: `WHOLE`, and after it the parts of a partition of the states."""

    of: Ints  # (S,): each state's block; all 0 if there is only the whole
    position: Ints  # (S,): its place within that block
    starts: Ints  # block b's states are members[starts[b] : starts[b + 1]]
    members: Ints

    @property
    def sizes(self) -> Ints:
        """This is the number of states in each block."""
        return np.diff(self.starts)

    def states(self, block: int) -> Ints:
        """Return a block's states, in rising order."""
        return self.members[self.starts[block] : self.starts[block + 1]]


def make_blocks(partition: Ints) -> Blocks:
    """Make blocks from each state's block number: all 0, or numbered from 1 without gaps."""
    everything, counts = np.arange(len(partition)), np.bincount(partition)
    order = np.argsort(partition, kind="stable")
    position = np.empty(len(partition), np.uint32)
    position[order] = everything - (counts.cumsum() - counts).repeat(counts)
    members = np.concatenate([everything, order]) if len(counts) > 1 else everything
    starts = np.cumsum([0, len(partition), *counts[1:]])
    return Blocks(partition.astype(np.uint32), position, starts, members.astype(np.uint32))


def find_blocks(model: TabularModel) -> Blocks:
    """Return the model's visible parts as blocks, or else the smallest that its tables allow.

    Those that hold the first belief are best. Failing that, beliefs may still enter blocks later.
    """
    everything = np.arange(model.states)
    begun = np.where(model.start > 0, model.start.argmax(), everything)
    candidates = (
        (_closure(model, seeds) for seeds in (begun, everything))
        if model.visible is None
        else [model.visible]
    )
    for labels in candidates:
        _, partition, sizes = np.unique(labels, return_inverse=True, return_counts=True)
        links = len(sizes) * (model.tables.sensor.max() + 1) * model.observations
        if sizes.max() <= model.states / 2 and links <= MOST_LINKS:
            return make_blocks(partition + 1)
    return make_blocks(np.zeros(model.states, int))


def _closure(model: TabularModel, roots: Ints) -> Ints:
    """Join blocks until each action and observation lead from one block into one block."""
    roots, changed = roots.copy(), np.ones(model.states, bool)
    witness = np.empty((2, model.observations), np.int64)
    budget = MOST_PASSES * max(model.states, 1000)
    while budget > 0 and np.bincount(roots).max() <= model.states / 2:
        states = np.flatnonzero(changed[roots])
        if not len(states):
            return roots
        states = states[np.argsort(roots[states], kind="stable")]
        budget -= len(states) + model.states // 50
        changed[:], witness[:] = False, -1
        _join_successors(model.tables, states, roots[states], roots, changed, witness)
        while not np.array_equal(roots[roots], roots):
            roots = roots[roots]
    return np.zeros(model.states, int)


@kernel
def _join_successors(
    tables: Tables, states: Ints, groups: Ints, roots: Ints, changed: Mask, witness: Ints
) -> None:
    """Join, by union-find, the states that one block, action and observation can lead to.

    `witness` (2, O) has the case that last gave an observation, and a state that it reached.
    """
    moves, ends, _ = tables.transition
    sensor_rows, seen, _ = tables.observation
    for action in range(len(tables.sensor)):
        for i in range(len(states)):
            case, row = action * tables.states + groups[i], action * tables.states + states[i]
            for end in ends[moves[row] : moves[row + 1]]:
                sensed = tables.sensor[action] * tables.states + end
                for observation in seen[sensor_rows[sensed] : sensor_rows[sensed + 1]]:
                    if witness[0, observation] != case:
                        witness[0, observation], witness[1, observation] = case, end
                    one = _root(roots, witness[1, observation])
                    other = _root(roots, int64(end))
                    if other != one:
                        roots[other], changed[one] = one, True


@kernel
def _root(roots: Ints, state: int) -> int:
    while roots[state] != state:
        roots[state] = roots[roots[state]]
        state = roots[state]
    return state
