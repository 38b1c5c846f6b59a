"""This module holds VB-POMDP and GM-POMDP, which differ only in their likelihoods.

Both back up alpha functions at beliefs that simulated runs meet. The first runs are greedy with
random actions mixed in; each later round follows the policy so far, with more beliefs.
"""

from __future__ import annotations

import math
from abc import abstractmethod
from contextlib import suppress
from dataclasses import dataclass
from functools import partial

import numpy as np

from pomdp_planners.beliefs.mixture.filter import first_belief
from pomdp_planners.models.mixture.model import MixtureModel
from pomdp_planners.models.mixture.stack import Stack, stacked
from pomdp_planners.numerics.arrays import Floats, Ints, Seed
from pomdp_planners.options import option
from pomdp_planners.policies.mixture import MixturePolicy, simulate_steps
from pomdp_planners.solvers.base import Cancel, Progress, Report, Solution, Solver, Stopwatch
from pomdp_planners.solvers.mixtures.functions import (
    CondensedFunctions,
    SharedFunctions,
    greedy_mixture_policy,
)
from pomdp_planners.solvers.mixtures.likelihoods import (
    Likelihood,
    MixtureLikelihood,
    corrected_product,
    variational_product,
)
from pomdp_planners.solvers.stopping import StoppedError, check

# Each round's share of the beliefs, its stages in units of 1 / (1 - discount), and its chance of a
# random action.
ROUNDS = ((0.1, 4.0, 0.4), (0.3, 1.5, 0.2), (1.0, 1.0, 0.1))
STATES = 10  # for each shared component
BEYOND = 0.1  # of the extent: a belief's tails cross the walls, so the fit must hold there too
PLAIN_SHARE = 0.05  # of the beliefs and the components
STILL = 1e-3  # the relative change of the mean value that ends a plain round


@dataclass(frozen=True, kw_only=True)
class _PointBased(Solver[MixtureModel, MixturePolicy]):
    takes = (MixtureModel,)
    makes = MixturePolicy
    unit = "functions"
    _converges_to = "local_optimum"

    beliefs: int = option(1500, "Beliefs in the last round", 1, 100_000)
    components: int = option(400, "Gaussians that the alpha functions share", 2, 3000)
    max_stages: int = option(1000, "Work limit, in stages", 1, 1e9)
    plain: bool = option(False, "As in the paper, with a twentieth of the beliefs and components")

    def _solve(
        self, model: MixtureModel, seed: Seed, watch: Stopwatch, progress: Report
    ) -> Solution[MixturePolicy]:
        """A solve that is stopped before its first stage returns the greedy policy."""
        rng = np.random.default_rng(seed)
        policy, base = greedy_mixture_policy(model), model.base_reward / (1 - model.discount)
        rounds = [math.ceil(length / (1 - model.discount)) for _, length, _ in ROUNDS]
        done, converged = 0, False
        with suppress(StoppedError):
            functions = self._functions(model, policy, rng, watch.expired)
            for (share, _, randomness), stages in zip(ROUNDS, rounds, strict=True):
                count = math.ceil(
                    self.beliefs * (PLAIN_SHARE * share**0.5 if self.plain else share)
                )
                met = _explore(model, policy, count, randomness, rng, watch.expired)
                functions.use_beliefs(met, watch.expired)
                before = math.inf
                for _ in range(stages):
                    if done >= self.max_stages:
                        raise StoppedError
                    values = functions.back_up(watch.expired)
                    policy, done = functions.policy(base), done + 1
                    progress(Progress(done, sum(rounds), values[0] + base, None, len(policy)))
                    if self.plain and abs(values.mean() - before) <= STILL * abs(values.mean()):
                        break
                    before = values.mean()
            converged = True
        return Solution(policy, policy.start_value(model), watch.seconds, converged)

    def _functions(
        self, model: MixtureModel, first: MixturePolicy, rng: np.random.Generator, expired: Cancel
    ) -> SharedFunctions | CondensedFunctions:
        met = _explore(model, first, 2 * self.components, ROUNDS[0][2], rng, expired)
        states = _sample_states(model, met, STATES * max(self.components, 100), rng)
        likelihood = self._likelihood(model, states, expired)
        if self.plain:
            return CondensedFunctions(model, likelihood, max(2, int(PLAIN_SHARE * self.components)))
        functions = SharedFunctions(model, states, self.components)
        functions.prepare(likelihood, expired)
        return functions

    @abstractmethod
    def _likelihood(self, model: MixtureModel, states: Floats, stop: Cancel) -> Likelihood: ...


@dataclass(frozen=True, kw_only=True)
class VBPOMDP(_PointBased):
    """`VBPOMDP` is point-based value iteration for softmax observations (Burks and Ahmed 2017).

    Beliefs, rewards and alpha functions are Gaussian mixtures over real states. A product with a
    softmax class is made a mixture again: by its own moments or by the paper's variational bound.
    There is no guarantee: the functions are approximate, so `value` is an estimate and not a bound.
    If `plain`, it counts little beyond the first steps. It has converged when its rounds are over.

    >>> import pomdp_planners as pp
    >>> solver = pp.VBPOMDP(beliefs=60, components=40, max_stages=5)
    >>> policy = solver.solve(pp.open_model("colinear")).policy
    >>> policy.action(pp.Mixture([1], [[1, 3]], [[0.1, 0], [0, 0.1]]))  # cop at 1, robber at 3
    1
    """

    variational: bool = option(False, "Use the paper's bound for products, as plain always does")

    def _likelihood(self, model: MixtureModel, states: Floats, stop: Cancel) -> Likelihood:
        bounded = self.plain or self.variational
        return partial(variational_product if bounded else corrected_product, model.sensor)


@dataclass(frozen=True, kw_only=True)
class GMPOMDP(_PointBased):
    """`GMPOMDP` is point-based value iteration with Gaussian likelihoods (Porta et al. 2006).

    It is the baseline of `VBPOMDP`, and differs only in fitting a sum of Gaussians to each softmax
    class. Products are then exact, but have many more components. There is no guarantee: `value` is
    an estimate and not a bound.

    >>> import pomdp_planners as pp
    >>> solver = pp.GMPOMDP(beliefs=60, components=40, max_stages=5, likelihood_size=20)
    >>> policy = solver.solve(pp.open_model("colinear")).policy
    >>> policy.action(pp.Mixture([1], [[3, 1]], [[0.1, 0], [0, 0.1]]))  # cop at 3, robber at 1
    0
    """

    likelihood_size: int = option(200, "Gaussians that make up the likelihoods", 2, 2000)

    def _likelihood(self, model: MixtureModel, states: Floats, stop: Cancel) -> Likelihood:
        return MixtureLikelihood(model.sensor, states, self.likelihood_size, stop)


def _explore(
    model: MixtureModel,
    policy: MixturePolicy,
    count: int,
    randomness: float,
    rng: np.random.Generator,
    expired: Cancel,
) -> Stack:
    """Return about `count` beliefs that simulated runs meet, of which the first is the start."""

    def choose(beliefs: Stack) -> Ints:
        chosen = policy._choices(beliefs)
        exploring = rng.random(len(chosen)) < randomness
        return np.where(exploring, rng.integers(model.actions, size=len(chosen)), chosen)

    horizon = min(math.ceil(1.5 / (1 - model.discount)) + 1, 200)
    met = [first_belief(model)]
    for time, step in enumerate(
        simulate_steps(model, choose, math.ceil(2 * count / horizon), horizon, rng)
    ):
        if time:
            met.append(step.beliefs)
        check(expired)
    beliefs = stacked(met)
    return beliefs.take(np.append(0, 1 + rng.permutation(len(beliefs.weights) - 1)[: count - 1]))


def _sample_states(
    model: MixtureModel, beliefs: Stack, count: int, rng: np.random.Generator
) -> Floats:
    """Draw half from the beliefs, and half evenly over the box that holds those and the rewards."""
    from scipy.stats.qmc import Halton

    chances = beliefs.weights.ravel() / beliefs.weights.sum()
    chosen = rng.choice(len(chances), count // 2, p=chances)
    drawn = beliefs.take(np.divmod(chosen, beliefs.weights.shape[1]))
    roots = np.linalg.cholesky(drawn.covariances + 1e-12 * np.eye(model.dimensions))
    noise = (roots @ rng.normal(size=(*drawn.means.shape, 1)))[..., 0]
    likely = model.reflected(drawn.means + noise)
    beyond = BEYOND * np.ptp(likely, axis=0)
    rewarded = np.concatenate([reward.means for reward in model.reward])
    held = np.vstack([likely, rewarded - 3 * beyond, rewarded + 3 * beyond])
    low = np.where(np.isfinite(model.low), model.low - beyond, held.min(axis=0))
    high = np.where(np.isfinite(model.high), model.high + beyond, held.max(axis=0))
    even = Halton(model.dimensions, seed=rng).random(count - len(likely))
    return rng.permutation(np.concatenate([likely, low + even * (high - low)]))
