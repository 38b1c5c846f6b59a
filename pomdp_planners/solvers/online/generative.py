"""This module runs online search on a generative model, with as many scenarios as it can afford."""

from __future__ import annotations

import math
import time
import timeit
from collections.abc import Callable
from functools import partial
from typing import TYPE_CHECKING, Any

import numpy as np
from numba import njit

from pomdp_planners.beliefs.bootstrap import BootstrapFilter
from pomdp_planners.beliefs.particles import Particles, first_particles, merged, systematic
from pomdp_planners.errors import InputError
from pomdp_planners.models.checks import as_finite
from pomdp_planners.models.generative import GenerativeModel
from pomdp_planners.models.heuristics import Heuristics
from pomdp_planners.numerics.arrays import Floats, Seed
from pomdp_planners.numerics.clock import now
from pomdp_planners.numerics.kernels import Threads
from pomdp_planners.policies.particle.edges import follow, nearest_moments, smoothing_variance
from pomdp_planners.policies.particle.graph import ParticleGraph
from pomdp_planners.solvers.online.compiled import link
from pomdp_planners.solvers.online.interpreted import Interpreter
from pomdp_planners.solvers.online.run import OnlineRun
from pomdp_planners.solvers.online.scenarios import SEED, SEEDS, STATE, TIME, make_outcomes
from pomdp_planners.solvers.online.survey import Survey
from pomdp_planners.solvers.online.tree import WEIGHT, Tree, make_tree, plant, reuse

if TYPE_CHECKING:
    from pomdp_planners.solvers.online.despot import DESPOT

ROOT_SHARE = 1 / 25  # of a step's work, for the root's expansion
GUIDED_ROOT_SHARE = 1 / 5  # with the heuristics' bounds, for which noise matters more than depth
FEWEST_SCENARIOS, ENOUGH_SCENARIOS, MOST_SCENARIOS = 2, 16, 5000
FILTER_SHARE = 0.08  # of a step's work
FEWEST_PARTICLES, MOST_PARTICLES = 16, 20_000
REUSED_SHARE = 0.5  # of the scenarios, without which a subtree is worth less than a new tree
SURVEY_SECONDS = 0.05  # the least
TRIALS, TRIAL_SECONDS = 3, 0.02  # of the searches that measure the compiled speed


class GenerativePlanner:
    """A `GenerativePlanner` holds what all of a policy's runs on one model share."""

    def __init__(self, policy: DESPOT, model: GenerativeModel) -> None:
        if policy.bound is not None:
            raise InputError("bound is for tabular models; give this model an upper_bound")
        self.policy, self.model, self.graph = policy, model, _as_graph(policy.leaves, model)
        self.heuristics = model._heuristics
        if self.graph:
            self.heuristics = _following(self.graph, compiled=model._compiled_step is not None)
        linked = link(model, self.heuristics)
        self.grow: Callable[..., int] = linked or Interpreter(model, self.heuristics)
        self.threads = Threads(policy._tree_count if linked else 1)
        if self.graph:  # loads the kernel that finds a node
            self.summary(model.first_states(2, np.random.default_rng(0)))
        summary = self.summary(None)
        seconds = math.inf if policy.max_work else max(policy.preparation, SURVEY_SECONDS)
        self._survey = Survey(model, self.heuristics, summary, now() + seconds)
        self._rules = self._survey.rules
        if linked and not linked.has_upper_bound:
            self._rules = self._rules._replace(has_upper_bound=False)
        self.penalty = policy.regularisation * self._survey.reward_scale
        work = policy.max_work or self._survey.speed * policy.step_time
        self.particles = policy.particles or self._affordable_particles()
        self._fit(work / (self.threads.count if policy.max_work else 1))
        if linked and not policy.max_work:
            self._fit(self._compiled_speed() * policy.step_time)

    def start(self, belief: Any, seed: Seed) -> GenerativeRun:
        """Begin a run at equally likely states, or at the model's start."""
        return GenerativeRun(self, belief, np.random.default_rng(seed))

    def summary(self, states: Floats | None) -> Floats:
        """Return the heuristics' first summary (M,)."""
        if self.heuristics.summarise is None:
            return np.empty(0)
        return as_finite(self.heuristics.summarise(states), "the summary").ravel().copy()

    def _fit(self, work: float) -> None:
        """Choose the scenarios, and shorten the rollouts, to suit a tree's model steps."""
        share = GUIDED_ROOT_SHARE if self._rules.has_bounds else ROOT_SHARE
        affordable = share * work / self.model.actions
        length, self.rules = self._survey.rollout_length, self._rules
        if ENOUGH_SCENARIOS * (1 + length) > affordable:
            length = min(length, max(affordable // ENOUGH_SCENARIOS - 1, 0))
            self.rules = self._rules._replace(rollout_steps=int(length))
        fitting = np.clip(affordable / (1 + length), FEWEST_SCENARIOS, MOST_SCENARIOS)
        self.scenarios = self.policy.scenarios or int(fitting)

    def _affordable_particles(self) -> int:
        """Return the size of a filter that takes its share of a step, as timed on ever more."""
        policy, model, rng = self.policy, self.model, np.random.default_rng(0)
        count, fitting = FEWEST_PARTICLES, FILTER_SHARE * policy.max_work
        while not policy.max_work and count <= MOST_PARTICLES:
            states = model.first_states(count, rng)
            seen = model.simulate(states[:1], np.zeros(1, int), rng).observations[0]
            trial = BootstrapFilter(model, merged(states, np.ones(count)), self._rules.scales, rng)
            times = timeit.repeat(partial(trial.update, 0, seen, count), number=1, repeat=2)
            fitting = count * FILTER_SHARE * policy.step_time / min(times)
            if fitting < count:
                break
            count *= 4
        return int(np.clip(fitting, FEWEST_PARTICLES, MOST_PARTICLES))

    def _compiled_speed(self) -> float:
        """Return a thread's model steps a second. Processor time hides a passing load."""
        trial, speed = self.start(None, 0), self._survey.speed
        trial._rehearse()
        tree = trial._trees[0]
        for _ in range(TRIALS):
            trial._plant(tree)
            limits = 0, 2**62, now() + TRIAL_SECONDS, math.inf
            tree.control[["steps", "max_steps", "deadline", "pause"]] = limits
            began = time.thread_time()
            trial._grow(0)
            speed = max(speed, tree.control[0]["steps"] / (time.thread_time() - began + 1e-4))
        return speed


def _as_graph(leaves: object, model: GenerativeModel) -> ParticleGraph | None:
    if leaves is None:
        return None
    if not isinstance(leaves, ParticleGraph):
        kind = type(leaves).__name__
        raise InputError(f"the leaves of a generative model take MCVI's graph, not a {kind}")
    leaves.check_fits(model)
    return leaves


def _following(graph: ParticleGraph, *, compiled: bool) -> Heuristics:
    """Return rollouts that follow a graph. The summary is its node, which waits out a detour."""
    edges, actions = graph.wiring, graph.wiring.actions

    def update(summary: Floats, action: int, observation: Floats) -> None:
        if action == actions[int(summary[0])]:
            summary[0] = follow(edges, int(summary[0]), observation)[0]

    def rollout(summary: Floats, rng: np.random.Generator) -> int:
        return actions[int(summary[0])]  # type: ignore[no-any-return]

    def summarise(states: Floats | None) -> list[int]:
        return [
            graph.root if states is None else _entry(graph, merged(states, np.ones(len(states))))
        ]

    if compiled:
        return Heuristics(summarise=summarise, update=njit(update), rollout=njit(rollout))
    return Heuristics(summarise=summarise, update=update, rollout=rollout)


def _entry(graph: ParticleGraph, belief: Particles) -> int:
    """Return the node that was made for the belief most like this one."""
    if not len(graph.entries):
        return graph.root
    like = nearest_moments(graph.homes, smoothing_variance(graph.homes), belief.moments()[None], 1)
    return int(graph.entries[like[0, 0]])


class GenerativeRun(OnlineRun):
    """A `GenerativeRun` gives each thread its own scenarios, and averages the trees' values."""

    def __init__(self, planner: GenerativePlanner, belief: Any, rng: np.random.Generator) -> None:
        policy, model, count = planner.policy, planner.model, planner.threads.count
        self._planner, self._rng, self._steps = planner, rng, 0
        states = None if belief is None else model._rows_of(belief)
        self._filter: BootstrapFilter | None = None
        if states is not None:
            first = first_particles(model, 0, rng, states)
            states = np.asarray(states, float)
        if planner.heuristics.draw is None:
            if states is None:
                drawn = model.first_states(planner.particles, rng)
                first = merged(drawn, np.ones(len(drawn)))
            self._filter = BootstrapFilter(model, first, planner.rules.scales, rng)
        self._summary = planner.summary(states)
        sizes = model.readings, len(self._summary), STATE + model.dimensions, planner.scenarios
        trees = [make_tree(policy.memory * 1e6 / count, *sizes) for _ in range(count)]
        for tree in trees:
            tree.control[["parts", "penalty"]] = 1, planner.penalty
        super().__init__(policy, model, trees, planner.threads)
        self._generators = [np.random.Generator(np.random.SFC64(0)) for _ in trees]
        pairs = zip(trees, self._generators, strict=True)
        self._outcomes = [make_outcomes(tree, planner.scenarios, own) for tree, own in pairs]

    @property
    def belief(self) -> Particles:
        """This is the current particle set."""
        if self._filter:
            return self._filter.belief
        states = self._drawn(self._planner.particles, np.random.default_rng(0))
        return merged(states, np.ones(len(states)))

    def _drawn(self, count: int, rng: np.random.Generator) -> Floats:
        if self._filter:
            states, weights = self._filter.belief
            return states[rng.permutation(systematic(weights, count, rng))]
        assert self._planner.heuristics.draw is not None
        drawn = self._planner.heuristics.draw(self._summary, count, rng)
        return as_finite(drawn, "the states of draw", (count, self.model.dimensions))

    def _plant(self, tree: Tree) -> None:
        count = self._planner.scenarios
        particles = np.empty((count, STATE + self.model.dimensions))
        elapsed = self._filter.time if self._filter else self._steps
        particles[:, WEIGHT], particles[:, TIME] = 1 / count, elapsed % self._planner.rules.horizon
        particles[:, SEED] = self._rng.integers(SEEDS, size=count)
        particles[:, STATE:] = self._drawn(count, self._rng)
        plant(tree, particles, self._summary)

    def _grow(self, number: int) -> int:
        own = self._outcomes[number], self._generators[number]
        return self._planner.grow(self._trees[number], self._planner.rules, *own)

    def _combine(self, lower: Floats) -> Floats:
        if np.isnan(lower).any():
            raise InputError("step's rewards, and the heuristics' bounds, must be finite")
        return lower.mean(axis=0)  # type: ignore[no-any-return]

    def _default_action(self) -> int:
        interpreter = Interpreter(self.model, self._planner.heuristics)
        default = self._planner.rules.default_action
        return int(interpreter.default_actions(self._summary[None].copy(), default, self._rng)[0])

    def _update(self, action: int, observation: Any) -> Floats:
        planner, seen = self._planner, self.model.observation_of(observation)
        self._steps += 1
        if self._filter and not self._filter.update(action, seen, planner.particles):
            self._statistics.recoveries += 1
            self._kept = [False] * len(self._trees)
        if planner.graph and action != planner.graph.wiring.actions[int(self._summary[0])]:
            self._summary[0] = _entry(planner.graph, self.belief)
        elif planner.heuristics.update:
            planner.heuristics.update(self._summary, action, seen)
        return seen

    def _reuse(self, tree: Tree, action: int, seen: Floats) -> bool:
        return reuse(tree, action, seen, REUSED_SHARE * self._planner.scenarios)
