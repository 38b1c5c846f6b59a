"""This module expands a leaf by simulating its scenarios, in compiled code.

A scenario is a particle with a seed, which fixes all its random numbers. So every action is tried
with the same luck, and a leaf's particles can be made again from its parent's.
"""

from __future__ import annotations

import ctypes
from typing import Any, NamedTuple

import numpy as np

from pomdp_planners.models.generative import Repeats
from pomdp_planners.numerics.arrays import Floats, Ints
from pomdp_planners.numerics.kernels import inlined, int64, kernel, uint64
from pomdp_planners.solvers.online.tree import (
    FINISHED,
    WEIGHT,
    Tree,
    add_child,
    add_edge,
    copy_row,
    finish,
    is_late,
    next_leaf,
)

TIME, SEED, STATE = 1, 2, 3  # a particle's columns after its weight; the state takes the rest
SEEDS = 2**53  # which a float holds exactly
MOST_BRANCHES = 64
RANDOM = -1  # as the default action


class Rules(NamedTuple):
    """`Rules` are the numbers that an expansion needs: the model's, and those that value a leaf."""

    discount: float
    horizon: float  # infinite if it only cuts off the discount's tail
    forfeit: float
    repeats: Repeats
    scales: Floats  # (K,): the inverse of each observed number's standard deviation
    default_action: int  # of a rollout, where no heuristic chooses
    rollout_steps: int
    tail: float  # the value of what follows a rollout
    ceiling: float  # the upper bound, where no function gives one
    optimism: float  # that bound is at least this far above the lower one
    has_rollout: bool
    has_bounds: bool
    has_upper_bound: bool


class Functions(NamedTuple):
    """These are a model's compiled step and heuristics, which a kernel calls by their addresses."""

    step: Any
    upper_bound: Any
    update: Any
    useful: Any
    rollout: Any
    bounds: Any


class Outcomes(NamedTuple):
    """`Outcomes` is one thread's room for what an action does to a node's particles."""

    particles: Floats  # (n, columns); a weight is discounted, and is 0 once the episode is done
    seen: Floats  # (n, K)
    children: Ints  # (n,): the node that each goes to, or -1
    runner: Floats  # (columns,): the particle of a rollout
    glimpse: Floats  # (K,): what that sees
    summary: Floats  # (M,): its history
    words: Ints  # the state of the generator that the model is given


def make_outcomes(tree: Tree, count: int, rng: np.random.Generator) -> Outcomes:
    """Allocate room for `count` particles. `rng` must be an SFC64, and outlive the result."""
    columns, readings = tree.particles.shape[1], tree.observations.shape[1]
    # Setting `bit_generator.state` needs the interpreter, and takes longer than most steps.
    words = (ctypes.c_uint64 * 5).from_address(rng.bit_generator.ctypes.state_address)
    rows = np.empty((count, columns)), np.empty((count, readings)), np.empty(count, np.int64)
    one = np.empty(columns), np.empty(readings), np.empty(tree.summaries.shape[1])
    return Outcomes(*rows, *one, np.ctypeslib.as_array(words))


@kernel
def reseed(words: Ints, seed: float) -> float:
    """Set the generator's state from a seed, by SplitMix64, and return the next seed."""
    counter = uint64(int64(seed))
    for i in range(4):
        mixed = counter = counter + uint64(0x9E3779B97F4A7C15)
        mixed = (mixed ^ (mixed >> uint64(30))) * uint64(0xBF58476D1CE4E5B9)
        mixed = (mixed ^ (mixed >> uint64(27))) * uint64(0x94D049BB133111EB)
        words[i] = mixed ^ (mixed >> uint64(31))
    words[4] = 0  # no half of an earlier number is left over
    return float(int64(words[2] >> uint64(11)))


@kernel
def branch(tree: Tree, leaf: int, action: int, reward: float, rules: Rules, out: Outcomes) -> int:
    """Add an action's outcomes to a leaf. Return the edge, or -1 if there is no room.

    Each observation has its own child if they recur. Otherwise the particles are shared among a few
    of them, by distance: a child with one particle would know the state, and plan on that.
    """
    count, edge = tree.nodes[leaf].count, add_edge(tree, leaf, action, reward)
    if edge < 0:
        return -1
    own, most, merged = tree.edges[edge], min(max(count // 4, 4), MOST_BRANCHES), False
    for i in range(count):
        out.children[i] = -1
        if out.particles[i, WEIGHT] == 0:
            continue
        child, distance = _nearest(tree, edge, rules.scales, out.seen[i])
        if distance > 0:
            merged = own.children == most
            if merged:
                break
            child = add_child(tree, edge)
            if child < 0:
                return -1
            copy_row(out.seen[i], tree.observations[child])
            copy_row(tree.summaries[leaf], tree.summaries[child])
        out.children[i] = child
    if merged:
        own.children = min(max(round(count ** (1 / 3)), 2), most)
        tree.control[0].nodes = own.first + own.children
    for i in range(count):
        weight = out.particles[i, WEIGHT]
        if weight == 0:
            out.children[i] = -1
            continue
        if merged:
            out.children[i] = _nearest(tree, edge, rules.scales, out.seen[i])[0]
        node = tree.nodes[out.children[i]]
        node.chance, node.count, node.merged = node.chance + weight, node.count + 1, merged
    tree.control[0].simulations += count
    return edge


@kernel
def fill(tree: Tree, leaf: int, rules: Rules, out: Outcomes) -> bool:
    """Give a leaf its share of the outcomes of its parent's action. Return whether they fitted."""
    control, node = tree.control[0], tree.nodes[leaf]
    offered, count, total = tree.nodes[tree.edges[node.parent].node].count, 0, 0.0
    if control.particles + offered > len(tree.particles):
        return False
    for i in range(offered):
        weight = out.particles[i, WEIGHT]
        if weight > 0 and _nearest(tree, node.parent, rules.scales, out.seen[i])[0] == leaf:
            copy_row(out.particles[i], tree.particles[control.particles + count])
            count, total = count + 1, total + weight
    for i in range(count):
        tree.particles[control.particles + i, WEIGHT] /= total
    node.start, node.count = control.particles, count
    control.particles += count
    return True


@inlined
def _nearest(tree: Tree, edge: int, scales: Floats, seen: Floats) -> tuple[int, float]:
    first, best, least = int64(tree.edges[edge].first), -1, np.inf
    for child in range(first, first + tree.edges[edge].children):
        distance = 0.0
        for k in range(len(seen)):
            distance += ((tree.observations[child, k] - seen[k]) * scales[k]) ** 2
        if distance < least:
            best, least = child, distance
            if distance == 0:
                break
    return best, least


@kernel
def grow(tree: Tree, rules: Rules, functions: Functions, out: Outcomes, rng: Any) -> int:
    """Search until `next_leaf` says to stop, and return what it said."""
    leaf = next_leaf(tree)
    while leaf >= 0:
        if leaf > 0:
            parent = tree.edges[tree.nodes[leaf].parent]
            _simulate(tree, int64(parent.node), int64(parent.action), rules, functions, out, rng)
            if not fill(tree, leaf, rules, out):
                return FINISHED
        first = tree.control[0].edges
        for strict in (True, False):  # where no action is called useful, all are tried
            for action in range(len(rules.repeats.primitive) if tree.nodes[leaf].count else 0):
                if strict and not functions.useful(tree.summaries[leaf], action):
                    continue
                reward = _simulate(tree, leaf, action, rules, functions, out, rng)
                edge = branch(tree, leaf, action, reward, rules, out)
                if edge < 0 or not _value_children(tree, edge, rules, functions, out, rng):
                    return FINISHED
            if tree.control[0].edges > first:
                break
        finish(tree, leaf, first)
        leaf = next_leaf(tree)
    return leaf


@kernel
def _simulate(
    tree: Tree,
    number: int,
    action: int,
    rules: Rules,
    functions: Functions,
    out: Outcomes,
    rng: Any,
) -> float:
    """Take an action from each of a node's particles, and return the expected reward."""
    node, reward = tree.nodes[number], 0.0
    for i in range(node.count):
        copy_row(tree.particles[node.start + i], out.particles[i])
        reward += _advance(out.particles[i], out.seen[i], action, rules, functions, out.words, rng)
    tree.control[0].steps += node.count
    return reward


@inlined
def _advance(
    particle: Floats,
    seen: Floats,
    action: int,
    rules: Rules,
    functions: Functions,
    words: Ints,
    rng: Any,
) -> float:
    """Move a particle by an action, which may be a macro. Return its weight times the reward."""
    particle[SEED] = reseed(words, particle[SEED])
    state, repeats, total, left = (
        particle[STATE:],
        rules.repeats,
        0.0,
        rules.repeats.longest[action],
    )
    while left > 0:
        reward, done, duration = functions.step(state, repeats.primitive[action], rng, state, seen)
        total += particle[WEIGHT] * reward
        particle[WEIGHT] *= rules.discount if duration == 1 else rules.discount**duration
        particle[TIME] += duration
        left -= 1
        if done or particle[TIME] >= rules.horizon:
            total += 0.0 if done else particle[WEIGHT] * rules.forfeit
            particle[WEIGHT], left = 0.0, 0
        for k in range(len(seen) if left else 0):
            if repeats.until[action, k] and seen[k] != 0:
                left = 0
    return total


@kernel
def _value_children(
    tree: Tree, edge: int, rules: Rules, functions: Functions, out: Outcomes, rng: Any
) -> bool:
    """Set the bounds of an edge's new leaves. Return whether there was time."""
    own = tree.edges[edge]
    for child in range(own.first, own.first + own.children):
        functions.update(tree.summaries[child], int64(own.action), tree.observations[child])
    if rules.rollout_steps or rules.has_upper_bound:
        for i in range(tree.nodes[own.node].count):
            child = out.children[i]
            if child < 0:
                continue
            if i % 16 == 15 and is_late(tree):
                return False
            node, particle = tree.nodes[child], out.particles[i]
            if rules.has_upper_bound:
                node.ceiling += particle[WEIGHT] * functions.upper_bound(particle[STATE:])
            copy_row(particle, out.runner)
            copy_row(tree.summaries[child], out.summary)
            node.default += _roll_out(tree, rules, functions, out, rng)
    for child in range(own.first, own.first + own.children):
        if rules.has_bounds:
            node = tree.nodes[child]
            node.default, node.ceiling = functions.bounds(tree.summaries[child])
        else:
            average(tree, child, rules)
    return not is_late(tree)


@kernel
def average(tree: Tree, child: int, rules: Rules) -> None:
    """Turn the weighted sums over a new leaf's particles into its bounds."""
    node = tree.nodes[child]
    node.default = node.default / node.chance if rules.rollout_steps else rules.tail
    guess = max(rules.ceiling, node.default + rules.optimism)
    node.ceiling = node.ceiling / node.chance if rules.has_upper_bound else guess


@inlined
def _roll_out(tree: Tree, rules: Rules, functions: Functions, out: Outcomes, rng: Any) -> float:
    """Follow the default policy from `out.runner`. Return its weight times the value."""
    runner, action, total, steps = out.runner, rules.default_action, 0.0, 0
    actions = len(rules.repeats.primitive)
    while steps < rules.rollout_steps and runner[WEIGHT] > 0:
        if rules.has_rollout:
            action = functions.rollout(out.summary, rng)
            if not 0 <= action < actions:
                raise ValueError("the heuristic rollout must give the position of an action")
        elif rules.default_action == RANDOM:
            action = int64(runner[SEED]) % actions
        total += _advance(runner, out.glimpse, action, rules, functions, out.words, rng)
        if rules.has_rollout:
            functions.update(out.summary, action, out.glimpse)
        steps += 1
    tree.control[0].steps += steps
    return total + runner[WEIGHT] * rules.tail
