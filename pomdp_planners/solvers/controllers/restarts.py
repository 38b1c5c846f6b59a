"""What the controller solvers share: climbs from many first controllers, side by side."""

from __future__ import annotations

import threading
import time
from abc import abstractmethod
from collections import deque
from collections.abc import Callable, Iterator
from concurrent.futures import Executor
from dataclasses import dataclass
from functools import cache
from itertools import islice
from typing import Any

import numpy as np

from pomdp_planners.models.limits import check_size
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
from pomdp_planners.solvers.bounds import InformedBound, first_sweeps, qmdp_values
from pomdp_planners.solvers.controllers.ascent import Climb, Point

LEAN, CHOICES = 0.9, 8
RESTARTS_WORK = 25_000_000  # climbs times nodes times transitions, by default
BOUND_WORK = 5_000_000


@dataclass(frozen=True, kw_only=True)
class Restarts(Solver[TabularModel, Controller]):
    """Gives the best of all climbs. They run on threads, or on an `executor` with the same result.

    `solve` also takes `initial`, which stands in for the first climb's random controller.
    """

    takes = (TabularModel,)
    makes = Controller
    unit = "nodes"
    uses_executor = True

    nodes: int = option(8, "The controller's size", 1, 4096)
    restarts: int = option(
        0, "Climbs from random controllers; 0 is 16, or fewer if large", 0, 10**6
    )
    tolerance: float = option(1e-4, "A climb ends when it gains this part of its value", 1e-12, 1)
    max_iterations: int = option(10**6, "Work limit for each climb", 0)
    threads: int = option(0, "0 is one for each core", 0, 1024)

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
        bound = InformedBound(
            model, qmdp_values(model, accuracy, first_sweeps(model), watch.expired), accuracy
        )
        bound.improve(BOUND_WORK, watch.expired)
        best: dict[int, Point] = {}
        finished: list[int] = []
        owner = threading.get_ident()

        def report() -> None:
            if not watch.expired() and progress and best and threading.get_ident() == owner:
                value = max(point.value for point in list(best.values()))
                upper = max(value, bound.start_value)
                progress(Progress(len(finished), restarts, value, upper, self.nodes))

        def climb(number: int) -> None:
            def note(point: Point) -> None:
                best[number] = point
                report()

            if number and watch.expired():
                return
            if self._climb(model, number, rngs[number], initial, watch.expired, note):
                finished.append(number)

        if executor:
            deadline = time.time() - watch.seconds + watch.limit
            timely = (
                (model, n, rngs[n], initial, deadline)
                for n in range(restarts)
                if not watch.expired()
            )
            for number, (point, ended) in run_jobs(
                executor, self._climb_until, timely, watch.canceled
            ):
                best[number] = point
                finished += [number] * ended
                report()
        if not best:  # also if the executor's time ran out before it gave anything
            with Threads(self.threads) as threads:
                threads.map(climb, range(restarts), report)
        winner = best[max(sorted(best), key=lambda number: best[number].value)]
        policy = Controller(winner.actions, winner.edges)
        value, converged = policy.start_value(model), len(finished) == restarts
        return Solution(policy, value, watch.seconds, converged, max(value, bound.start_value))

    def _climb(
        self,
        model: TabularModel,
        number: int,
        rng: np.random.Generator,
        initial: Controller | None,
        stop: Cancel,
        note: Callable[[Point], None],
    ) -> bool:
        """Gives `note` the best point so far after each step. Returns whether it got to a top."""
        given, best = None if number else initial, None
        first = self._draw(model, number, rng) if given is None else self._adopt(given)
        for count, point in enumerate(self._points(model, first, stop)):
            note(best := point if best is None or point.value > best.value else best)
            if stop() or count >= self.max_iterations:
                return False
        return True

    def _climb_until(self, *job: Any) -> tuple[Point, bool]:
        """The job ends with a deadline by the wall clock, which other computers share."""
        (model, number, rng, initial, deadline), best = job, deque[Point](maxlen=1)
        ended = self._climb(
            model, number, rng, initial, lambda: time.time() > deadline, best.append
        )
        return best[0], ended

    def _draw(self, model: TabularModel, number: int, rng: np.random.Generator) -> Point:
        """Where climb `number` begins."""
        return first_point(model, self.nodes, False, number, rng)

    def _adopt(self, initial: Controller) -> Point:
        return Point(initial.actions, initial.all_edges)

    @abstractmethod
    def _points(self, model: TabularModel, first: Point, stop: Cancel) -> Iterator[Point]: ...


def first_point(
    model: TabularModel, nodes: int, circulant: bool, number: int, rng: np.random.Generator
) -> Point:
    """A random controller. Most lean towards a ring, or towards one edge for each observation.

    Where edges are spread evenly the nodes forget everything, and all learn the same action.
    """
    rows = (model.observations,) if circulant else (nodes, model.observations)
    point = Point(_random_rows((nodes, model.actions), rng), _random_rows((*rows, nodes), rng))
    if number % 4 == 3:
        return point
    turns = rng.integers(nodes, size=point.edges.shape[:-1])
    if number % 4 == 0:
        turns = np.ones_like(turns) + (0 if circulant else np.arange(nodes)[:, None])
    return point._replace(edges=(1 - LEAN) * point.edges + LEAN * np.eye(nodes)[turns % nodes])


def _random_rows(shape: tuple[int, ...], rng: np.random.Generator) -> Floats:
    """Uniform over the distributions, but for few non-zeros a row: each one costs time."""
    rows = rng.exponential(size=shape)
    rows *= rows >= np.sort(rows)[..., -min(CHOICES, shape[-1]), None]
    return rows / rows.sum(axis=-1, keepdims=True)


@cache
def load_kernels() -> None:
    """So that compiling, or reading Numba's cache, uses up no time limit."""
    model = coin_guess()
    InformedBound(model, qmdp_values(model, 1, 1, never), 0).improve(BOUND_WORK, never)
    first = first_point(model, 2, True, 0, np.random.default_rng(0))
    list(islice(Climb(model, CrossProduct(model, 2), 0.1, 0, True).run(first, never), 2))
