"""This module holds the two fast solvers of controllers, which keep the best of many ascents."""

from __future__ import annotations

import itertools
import math
import threading
import time
from abc import abstractmethod
from concurrent.futures import Executor
from contextlib import suppress
from dataclasses import dataclass
from functools import cache, partial

import numpy as np

from pomdp_planners.models.checks import check_size
from pomdp_planners.models.tabular import TabularModel, coin_guess
from pomdp_planners.models.variants import with_penalty
from pomdp_planners.numerics.arrays import Floats, Seed
from pomdp_planners.numerics.kernels import Threads
from pomdp_planners.numerics.parallel import run_jobs
from pomdp_planners.options import option
from pomdp_planners.policies.controller import Controller, circulant_projection, unrolled
from pomdp_planners.solvers.base import Cancel, Progress, Report, Solution, Solver, Stopwatch, quiet
from pomdp_planners.solvers.bounds import InformedBound, first_sweeps
from pomdp_planners.solvers.controllers.ascent import Ascent, Iterate, Take
from pomdp_planners.solvers.controllers.evaluators import BlockIteration, cross_product
from pomdp_planners.solvers.stopping import StoppedError, check, with_grace

BIAS = 0.9  # the weight of the edge that a random controller prefers
CHOICES = 8  # the most non-zeros in a row of a random controller
RESTARTS_WORK = 25_000_000  # restarts times nodes times transitions, by default
PENALTIES = (2, 30, 1000)  # times the largest other reward, on the way to the model's own
BOUND_WORK = 5_000_000


@dataclass(frozen=True, kw_only=True)
class Restarts(Solver[TabularModel, Controller]):
    """This is the base of the solvers of controllers, which give the best of several ascents.

    The ascents run on threads, or on an `executor` with the same result. `solve` also takes
    `initial`, which stands in for the first one's random controller.
    """

    takes = (TabularModel,)
    makes = Controller
    unit = "nodes"
    _converges_to = "local_optimum"
    uses_executor = True

    nodes: int = option(8, "The controller's number of nodes", 1, 4096)
    restarts: int = option(0, "Random restarts; 0 is 16, or fewer for a large model", 0, 10**6)
    tolerance: float = option(1e-4, "An ascent ends at gains of this part of its value", 1e-12, 1)
    max_iterations: int = option(10**6, "Work limit for each ascent, in iterations", 0)
    threads: int = option(0, "Ascents that run at once; 0 is one for each core", 0, 1024)

    def _prepare(self, model: TabularModel) -> None:
        model._check_all_bounded()
        check_size("entries", self.nodes * max(self.nodes * model.observations, model.states))
        load_kernels()

    def _solve(
        self,
        model: TabularModel,
        seed: Seed,
        watch: Stopwatch,
        progress: Report,
        *,
        initial: Controller | None = None,
        executor: Executor | None = None,
    ) -> Solution[Controller]:
        if initial is not None:
            initial.check_fits(model)
        affordable = RESTARTS_WORK // (self.nodes * len(model.tables.transition[1]))
        restarts = self.restarts or min(max(affordable, 2), 16)
        rngs = np.random.default_rng(seed).spawn(restarts)
        accuracy = 1e-5 * float(model._magnitudes.max())
        bound = InformedBound(model, accuracy, first_sweeps(model), watch.expired)
        bound.improve(BOUND_WORK, watch.expired)
        best: dict[int, Iterate] = {}
        owner = threading.get_ident()

        def report() -> None:
            listening = progress is not quiet and threading.get_ident() == owner
            if not watch.expired() and listening and best:
                found = list(best.values())
                done, value = sum(i.converged for i in found), max(i.value for i in found)
                progress(Progress(done, restarts, value, max(value, bound.start_value), self.nodes))

        def keep(number: int, iterate: Iterate) -> None:
            best[number] = iterate
            report()

        def ascend(number: int) -> None:
            if number == 0 or not watch.expired():
                tell = partial(keep, number)
                tell(self._ascend(model, initial, number, rngs[number], watch.expired, tell))

        if executor:
            deadline = time.time() - watch.seconds + watch.limit
            job = partial(self._ascend_until, model, initial, deadline)
            timely = (numbered for numbered in enumerate(rngs) if not watch.expired())
            for number, iterate in run_jobs(executor, job, timely, watch.canceled):
                keep(number, iterate)
        if not best:  # also if the executor's time ran out before it gave anything
            with Threads(self.threads) as threads:
                threads.map(ascend, range(restarts), report)
        winner = best[max(sorted(best), key=lambda number: best[number].value)]
        policy = Controller(winner.actions, winner.edges)
        value = self._value(model, winner, with_grace(watch))
        converged = sum(iterate.converged for iterate in best.values()) == restarts
        upper = bound.start_value if value is None else max(value, bound.start_value)
        return Solution(policy, value, watch.seconds, converged, upper)

    def _value(self, model: TabularModel, found: Iterate, stop: Cancel) -> float | None:
        """Return the exact value or, with no time for that, the least that the ascent's allows."""
        with suppress(StoppedError):
            return Controller(found.actions, found.edges)._start_value(model, partial(check, stop))
        error = self.tolerance * max(abs(found.value), float(np.abs(model.reward).max()))
        return found.value - error if found.value > -math.inf else None

    def _ascend(
        self,
        model: TabularModel,
        initial: Controller | None,
        number: int,
        rng: np.random.Generator,
        stop: Cancel,
        tell: Take = lambda iterate: None,
    ) -> Iterate:
        """Return one ascent's best controller, and `tell` the best so far after each iteration."""
        given, count = None if number else initial, 0
        best = self._draw(model, number, rng) if given is None else self._adopt(given)

        def take(iterate: Iterate) -> None:
            nonlocal best, count
            best = iterate if count == 0 or iterate.value > best.value else best
            tell(best)
            if stop() or count >= self.max_iterations:
                raise StoppedError
            count += 1

        with suppress(StoppedError):
            if given is None and model._has_penalties:
                best = self._eased(model, best, stop)
            self._improve(model, best, stop, take)
            best = best._replace(converged=True)
        return best

    def _eased(self, model: TabularModel, first: Iterate, stop: Cancel) -> Iterate:
        """Ascend under mild penalties first. A huge one hides every other reward's gradient."""
        found = [first]

        def take(iterate: Iterate) -> None:
            found.append(iterate)
            del found[:-1]
            if stop() or next(counts) >= self.max_iterations:
                raise StoppedError

        for size in PENALTIES:
            counts = itertools.count()
            with suppress(StoppedError):
                check(stop)
                self._improve(with_penalty(model, size), found[-1], stop, take)
        return found[-1]._replace(value=-math.inf)  # which was under another penalty

    def _ascend_until(
        self,
        model: TabularModel,
        initial: Controller | None,
        deadline: float,
        number: int,
        rng: np.random.Generator,
    ) -> Iterate:
        """Run one ascent until a deadline by the wall clock, which other computers share."""
        return self._ascend(model, initial, number, rng, lambda: time.time() > deadline)

    def _draw(self, model: TabularModel, number: int, rng: np.random.Generator) -> Iterate:
        """Return the controller from which ascent `number` begins."""
        return random_controller(model, self.nodes, False, number, rng)

    def _adopt(self, initial: Controller) -> Iterate:
        return Iterate(initial.actions, initial.all_edges)

    @abstractmethod
    def _improve(self, model: TabularModel, first: Iterate, stop: Cancel, take: Take) -> None:
        """Run one ascent, giving `take` the first controller with its value, then each iterate."""


@dataclass(frozen=True, kw_only=True)
class CirculantAscent(Restarts):
    """This is circulant gradient ascent (CGA) on a controller (Wray and Czuprynski 2021).

    The nodes form a ring, which each observation turns by the same amount at every node, so there
    are few parameters. The result is the best local optimum of several random restarts. Its `value`
    is exact, and so a lower bound on the optimum. `solve` also takes `initial` and `executor`.

    Example:
        >>> from pomdp_planners import CirculantAscent, open_model
        >>> solution = CirculantAscent(nodes=2).solve(open_model("walking"))
        >>> solution.policy.parameters, solution.value > 5
        (5, True)
    """

    step: float = option(0.0, "A fixed step along the gradient; 0 is a line search", 0, 1e9)
    plain: bool = option(False, "Wray and Czuprynski's own direction and block iteration")

    def _draw(self, model: TabularModel, number: int, rng: np.random.Generator) -> Iterate:
        return random_controller(model, self.nodes, True, number, rng)

    def _adopt(self, initial: Controller) -> Iterate:
        return Iterate(initial.actions, circulant_projection(initial.all_edges))

    def _improve(self, model: TabularModel, first: Iterate, stop: Cancel, take: Take) -> None:
        evaluator = (BlockIteration if self.plain else cross_product)(
            model, len(first.actions), stop
        )
        scaled = not self.plain and not self.step
        Ascent(model, evaluator, self.tolerance, self.step, scaled).run(first, stop, take)


@dataclass(frozen=True, kw_only=True)
class ControllerAscent(Restarts):
    """This is gradient ascent with a line search on a general finite-state controller.

    It is `CirculantAscent` without the circulant constraint, though every other restart begins with
    it. The result is the best local optimum found. Its `value` is exact, and so a lower bound on
    the optimum. `solve` also takes `initial` and `executor`.

    Example:
        >>> from pomdp_planners import ControllerAscent, open_model
        >>> round(ControllerAscent(nodes=5).solve(open_model("tiger")).value, 2)
        19.37
    """

    def _draw(self, model: TabularModel, number: int, rng: np.random.Generator) -> Iterate:
        return random_controller(model, self.nodes, number % 2 == 0, number // 2, rng)

    def _improve(self, model: TabularModel, first: Iterate, stop: Cancel, take: Take) -> None:
        def freed(ring: Iterate) -> Iterate:
            return ring._replace(edges=unrolled(ring.edges))

        evaluator = cross_product(model, len(first.actions), stop)
        ascent = Ascent(model, evaluator, self.tolerance, 0, True)
        if first.edges.ndim == 2:
            first = freed(ascent.run(first, stop, lambda ring: take(freed(ring))))
        ascent.run(first, stop, take)


def random_controller(
    model: TabularModel, nodes: int, circulant: bool, number: int, rng: np.random.Generator
) -> Iterate:
    """Draw a controller. Most lean towards a ring, or towards one edge for each observation.

    Where edges are spread evenly the nodes forget everything, and all learn the same action.
    """
    rows = (model.observations,) if circulant else (nodes, model.observations)
    iterate = Iterate(_random_rows((nodes, model.actions), rng), _random_rows((*rows, nodes), rng))
    if number % 4 == 3:
        return iterate
    turns = rng.integers(nodes, size=iterate.edges.shape[:-1])
    if number % 4 == 0:
        turns = np.ones_like(turns) + (0 if circulant else np.arange(nodes)[:, None])
    return iterate._replace(edges=(1 - BIAS) * iterate.edges + BIAS * np.eye(nodes)[turns % nodes])


def _random_rows(shape: tuple[int, ...], rng: np.random.Generator) -> Floats:
    """Draw uniform distributions, but keep few non-zeros a row: each one costs time."""
    rows = rng.exponential(size=shape)
    rows *= rows >= np.sort(rows)[..., -min(CHOICES, shape[-1]), None]
    return rows / rows.sum(axis=-1, keepdims=True)


@cache
def load_kernels() -> None:
    """Run each kernel once, so that compiling, or reading Numba's cache, uses up no time limit."""
    solver = CirculantAscent(nodes=2, restarts=1, max_iterations=1, threads=1)
    solver._solve(coin_guess(), 0, Stopwatch(), quiet)
