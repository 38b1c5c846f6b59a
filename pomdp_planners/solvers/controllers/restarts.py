"""This module runs ascents from many random controllers side by side, and keeps the best."""

from __future__ import annotations

import threading
import time
from abc import abstractmethod
from collections import deque
from collections.abc import Callable, Iterator
from concurrent.futures import Executor
from dataclasses import dataclass
from functools import cache, partial
from itertools import islice

import numpy as np

from pomdp_planners.models.checks import check_size
from pomdp_planners.models.tabular import TabularModel
from pomdp_planners.numerics.arrays import Floats, Seed
from pomdp_planners.numerics.kernels import Threads
from pomdp_planners.numerics.parallel import run_jobs
from pomdp_planners.options import option
from pomdp_planners.policies.controller import Controller
from pomdp_planners.policies.cross_product import CrossProduct
from pomdp_planners.solvers.base import (
    Cancel,
    Progress,
    Report,
    Solution,
    Solver,
    Stopwatch,
    coin_guess,
    never,
)
from pomdp_planners.solvers.bounds import InformedBound, first_sweeps
from pomdp_planners.solvers.controllers.ascent import Ascent, Iterate

BIAS = 0.9  # the weight of the edge that a random controller prefers
CHOICES = 8  # the most non-zeros in a row of a random controller
RESTARTS_WORK = 25_000_000  # restarts times nodes times transitions, by default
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
    uses_executor = True

    nodes: int = option(8, "The controller's number of nodes", 1, 4096)
    restarts: int = option(0, "Random restarts; 0 is 16, or fewer for a large model", 0, 10**6)
    tolerance: float = option(1e-4, "An ascent ends at gains of this part of its value", 1e-12, 1)
    max_iterations: int = option(10**6, "Work limit for each ascent, in iterations", 0)
    threads: int = option(0, "Ascents that run at once; 0 is one for each core", 0, 1024)

    def _prepare(self, model: TabularModel) -> None:
        model.check_bounded()
        check_size("entries", self.nodes * max(self.nodes * model.observations, model.states))
        load_kernels()

    def _solve(
        self,
        model: TabularModel,
        seed: Seed,
        watch: Stopwatch,
        progress: Report | None,
        *,
        initial: Controller | None = None,
        executor: Executor | None = None,
    ) -> Solution[Controller]:
        if initial is not None:
            initial.check_fits(model)
        affordable = RESTARTS_WORK // (self.nodes * len(model.tables.transition[1]))
        restarts = self.restarts or min(max(affordable, 2), 16)
        rngs = np.random.default_rng(seed).spawn(restarts)
        accuracy = 1e-5 * float(np.abs(model.reward).max())
        bound = InformedBound(model, accuracy, first_sweeps(model), watch.expired)
        bound.improve(BOUND_WORK, watch.expired)
        best: dict[int, Iterate] = {}
        finished: list[int] = []
        owner = threading.get_ident()

        def report() -> None:
            if not watch.expired() and progress and best and threading.get_ident() == owner:
                value = max(iterate.value for iterate in list(best.values()))
                upper = max(value, bound.start_value)
                progress(Progress(len(finished), restarts, value, upper, self.nodes))

        def ascend(number: int) -> None:
            def record(iterate: Iterate) -> None:
                best[number] = iterate
                report()

            if number and watch.expired():
                return
            if self._ascend(model, number, rngs[number], initial, watch.expired, record):
                finished.append(number)

        if executor:
            deadline = time.time() - watch.seconds + watch.limit
            job = partial(self._ascend_until, model, initial, deadline)
            timely = (numbered for numbered in enumerate(rngs) if not watch.expired())
            for number, (iterate, converged) in run_jobs(executor, job, timely, watch.canceled):
                best[number] = iterate
                if converged:
                    finished.append(number)
                report()
        if not best:  # also if the executor's time ran out before it gave anything
            with Threads(self.threads) as threads:
                threads.map(ascend, range(restarts), report)
        winner = best[max(sorted(best), key=lambda number: best[number].value)]
        policy = Controller(winner.actions, winner.edges)
        value, converged = policy.start_value(model), len(finished) == restarts
        return Solution(policy, value, watch.seconds, converged, max(value, bound.start_value))

    def _ascend(
        self,
        model: TabularModel,
        number: int,
        rng: np.random.Generator,
        initial: Controller | None,
        stop: Cancel,
        record: Callable[[Iterate], None],
    ) -> bool:
        """Give `record` the best controller so far after each step. Say whether it converged."""
        given, best = None if number else initial, None
        first = self._draw(model, number, rng) if given is None else self._adopt(given)
        for count, iterate in enumerate(self._iterates(model, first, stop)):
            record(best := iterate if best is None or iterate.value > best.value else best)
            if stop() or count >= self.max_iterations:
                return False
        return True

    def _ascend_until(
        self,
        model: TabularModel,
        initial: Controller | None,
        deadline: float,
        number: int,
        rng: np.random.Generator,
    ) -> tuple[Iterate, bool]:
        """Run one ascent until a deadline by the wall clock, which other computers share."""
        best = deque[Iterate](maxlen=1)
        converged = self._ascend(
            model, number, rng, initial, lambda: time.time() > deadline, best.append
        )
        return best[0], converged

    def _draw(self, model: TabularModel, number: int, rng: np.random.Generator) -> Iterate:
        """Return the controller from which ascent `number` begins."""
        return random_controller(model, self.nodes, False, number, rng)

    def _adopt(self, initial: Controller) -> Iterate:
        return Iterate(initial.actions, initial.all_edges)

    @abstractmethod
    def _iterates(self, model: TabularModel, first: Iterate, stop: Cancel) -> Iterator[Iterate]: ...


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
    model = coin_guess()
    InformedBound(model, 0, 1, never).improve(BOUND_WORK, never)
    first = random_controller(model, 2, True, 0, np.random.default_rng(0))
    list(islice(Ascent(model, CrossProduct(model, 2), 0.1, 0, True).run(first, never), 2))
