"""This module expands a leaf of a model in plain Python, with as few calls of it as can be."""

from __future__ import annotations

from typing import Any

import numpy as np
from numba import typeof

from pomdp_planners.errors import InputError
from pomdp_planners.models.generative import GenerativeModel
from pomdp_planners.models.heuristics import Heuristics
from pomdp_planners.numerics.arrays import Floats, Ints
from pomdp_planners.numerics.clock import now
from pomdp_planners.solvers.online.scenarios import (
    RANDOM,
    SEED,
    SEEDS,
    STATE,
    TIME,
    Outcomes,
    Rules,
    average,
    branch,
    fill,
    reseed,
)
from pomdp_planners.solvers.online.tree import FINISHED, WEIGHT, Tree, finish, next_leaf


class Interpreter:
    """An `Interpreter` does what `scenarios.grow` does. One seed serves a node's particles."""

    def __init__(self, model: GenerativeModel, heuristics: Heuristics) -> None:
        self._model, self._heuristics, self._loaded = model, heuristics, False

    def __call__(self, tree: Tree, rules: Rules, out: Outcomes, rng: np.random.Generator) -> int:
        """Search until `next_leaf` says to stop, and return what it said."""
        if not self._loaded:
            self._load(tree, rules, out)
        while (leaf := next_leaf(tree)) >= 0:
            if leaf > 0:
                parent = tree.edges[tree.nodes[leaf]["parent"]]
                self._simulate(tree, parent["node"], parent["action"], rules, out, rng)
                if not fill(tree, leaf, rules, out):
                    return FINISHED
            first = int(tree.control[0]["edges"])
            # A simulator with random numbers of its own may leave a leaf no particles.
            if tree.nodes[leaf]["count"] and not self._expand(tree, leaf, rules, out, rng):
                return FINISHED
            finish(tree, leaf, first)
        return leaf

    def _load(self, tree: Tree, rules: Rules, out: Outcomes) -> None:
        """Load the kernels at the first call, a rehearsal, which would not reach them all."""
        calls: dict[Any, tuple[object, ...]] = {
            reseed: (out.words, 0.0),
            branch: (tree, 0, 0, 0.0, rules, out),
            fill: (tree, 0, rules, out),
            average: (tree, 0, rules),
            finish: (tree, 0, 0),
        }
        for function, arguments in calls.items():
            function.compile(tuple(map(typeof, arguments)))
        self._loaded = True

    def _expand(
        self, tree: Tree, leaf: int, rules: Rules, out: Outcomes, rng: np.random.Generator
    ) -> bool:
        """Add a leaf's actions and value their children. Return whether there was room and time."""
        heuristics, control, actions = self._heuristics, tree.control[0], range(self._model.actions)
        useful = heuristics.useful or (lambda summary, action: True)
        first, count, particles, owners = control["nodes"], tree.nodes[leaf]["count"], [], []
        for action in [each for each in actions if useful(tree.summaries[leaf], each)] or actions:
            if now() >= control["deadline"]:
                return False
            reward, before = self._simulate(tree, leaf, action, rules, out, rng), control["nodes"]
            if branch(tree, leaf, action, reward, rules, out) < 0:
                return False
            going = np.flatnonzero(out.children[:count] >= 0)
            particles.append(out.particles[going])
            owners.append(out.children[going])
            if heuristics.update:
                for child in range(before, control["nodes"]):
                    heuristics.update(tree.summaries[child], action, tree.observations[child])
        children = range(first, control["nodes"])
        if heuristics.bounds:
            for child in children:
                node = tree.nodes[child]
                node["default"], node["ceiling"] = heuristics.bounds(tree.summaries[child])
            return True
        return not children or self._value(
            tree, children, np.vstack(particles), np.hstack(owners), rules, rng
        )

    def _value(
        self,
        tree: Tree,
        children: range,
        particles: Floats,
        owners: Ints,
        rules: Rules,
        rng: np.random.Generator,
    ) -> bool:
        """Bound the new leaves by rollouts, side by side. Return whether there was time."""
        nodes, control = tree.nodes[children.start : children.stop], tree.control[0]
        summaries, owners = tree.summaries[owners], owners - children.start
        if rules.has_upper_bound:
            bounds = particles[:, WEIGHT] * self._model.upper_bound(particles[:, STATE:].copy())
            nodes["ceiling"] = np.bincount(owners, bounds, len(nodes))
        for _ in range(rules.rollout_steps):
            if now() >= control["deadline"]:
                return False
            actions = self.default_actions(summaries, rules.default_action, rng)
            rewards, seen = self.advance(particles, actions, rules, rng)
            control["steps"] += len(actions)
            nodes["default"] += np.bincount(owners, rewards, len(nodes))
            self.update(summaries, actions, seen)
            if not (going := particles[:, WEIGHT] > 0).all():
                particles, owners, summaries = particles[going], owners[going], summaries[going]
                if not len(owners):
                    break
        nodes["default"] += rules.tail * np.bincount(owners, particles[:, WEIGHT], len(nodes))
        for child in children:
            average(tree, child, rules)
        return True

    def default_actions(self, summaries: Floats, default: int, rng: np.random.Generator) -> Ints:
        """Return the rollout policy's actions (n,) after histories with these summaries (n, M)."""
        if rollout := self._heuristics.rollout:
            actions = np.array([rollout(summary, rng) for summary in summaries])
            if (
                actions.dtype.kind not in "iu"
                or not np.isin(actions, range(self._model.actions)).all()
            ):
                raise InputError("the heuristic rollout must give the position of an action")
            return actions
        if default == RANDOM:
            return rng.integers(self._model.actions, size=len(summaries))
        return np.full(len(summaries), default)

    def update(self, summaries: Floats, actions: Ints, seen: Floats) -> None:
        """Bring the rollouts' summaries (n, M) up to date, if their policy reads them."""
        if self._heuristics.rollout and (update := self._heuristics.update):
            for summary, action, observation in zip(summaries, actions.tolist(), seen, strict=True):
                update(summary, action, observation)

    def advance(
        self, particles: Floats, actions: Ints, rules: Rules, rng: np.random.Generator
    ) -> tuple[Floats, Floats]:
        """Move the particles. Return their weights times the rewards (n,), and what they see."""
        step = self._model.simulate(particles[:, STATE:].copy(), actions, rng)
        rewards = particles[:, WEIGHT] * step.rewards
        particles[:, STATE:] = step.states
        particles[:, TIME] += step.durations
        particles[:, WEIGHT] *= rules.discount**step.durations * ~step.done
        if (late := particles[:, TIME] >= rules.horizon).any():
            rewards += late * particles[:, WEIGHT] * rules.forfeit
            particles[late, WEIGHT] = 0
        return rewards, step.observations

    def _simulate(
        self,
        tree: Tree,
        number: int,
        action: int,
        rules: Rules,
        out: Outcomes,
        rng: np.random.Generator,
    ) -> float:
        start, count = tree.nodes[number]["start"], tree.nodes[number]["count"]
        particles = out.particles[:count]
        particles[:] = tree.particles[start : start + count]
        particles[:, SEED] = (reseed(out.words, particles[0, SEED]) + np.arange(count)) % SEEDS
        rewards, out.seen[:count] = self.advance(particles, np.full(count, action), rules, rng)
        tree.control[0]["steps"] += count
        return float(rewards.sum())
