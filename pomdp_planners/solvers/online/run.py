"""This module holds what every online run does: it keeps a step's time, and its trees."""

from __future__ import annotations

import gc
import logging
import math
import time
from abc import ABC, abstractmethod
from collections import Counter
from collections.abc import Hashable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass, field
from typing import TYPE_CHECKING, Any

import numpy as np

from pomdp_planners.numerics.arrays import Floats
from pomdp_planners.numerics.clock import now
from pomdp_planners.numerics.kernels import Threads
from pomdp_planners.solvers.online.tree import PAUSED, Tree, end_search, keep_subtree, root_edges

if TYPE_CHECKING:
    from pomdp_planners.solvers.online.despot import DESPOT

logger = logging.getLogger(__name__)

SEARCHING = 0.97  # the share of a step's time at which the search stops
PAUSE = 0.25  # seconds after which a kernel returns, so that Ctrl-C is seen
BIN = 0.002  # the relative width of a bin of step times


@dataclass
class SearchStatistics:
    """`SearchStatistics` add up the work of a policy's runs, in bounded memory.

    A step's time is that of `action` and of the `observe` before it. A simulation takes one
    particle from a leaf through one action, and values the leaf that it reaches. `model_steps`
    counts its rollout's steps too. `unsearched` steps ended before each action had been tried.
    """

    steps: int = 0
    seconds: float = 0.0
    simulations: int = 0
    model_steps: int = 0
    reused_trees: int = 0
    recoveries: int = 0
    unsearched: int = 0
    preparation_seconds: float = 0.0
    _bins: Counter[int] = field(default_factory=Counter, repr=False)

    @property
    def simulations_per_second(self) -> float:
        """This is the rate over the whole time of the steps, on all threads together."""
        return self.simulations / self.seconds if self.seconds else 0.0

    def step_time(self, share: float = 0.99) -> float:
        """Return the seconds within which this share of the steps ended, rounded up by 0.2%."""
        left = share * self.steps
        for number in sorted(self._bins):
            if (left := left - self._bins[number]) <= 0:
                return math.exp(BIN * number)
        return 0.0

    def _add_step(self, seconds: float) -> None:
        self.steps, self.seconds = self.steps + 1, self.seconds + seconds
        self._bins[math.ceil(math.log(max(seconds, 1e-9)) / BIN)] += 1


@contextmanager
def _uncollected() -> Iterator[None]:
    """Hold the garbage collector off. A Python model's short-lived results would set it going."""
    enabled = gc.isenabled()
    gc.disable()
    try:
        yield
    finally:
        if enabled:
            gc.enable()


class OnlineRun(ABC):
    """An `OnlineRun` searches in `action`, with a tree for each thread.

    Attributes:
        values: (A,), the last search's lower bound on each action, or -inf if it was not tried.
    """

    def __init__(self, policy: DESPOT, model: Any, trees: list[Tree], threads: Threads) -> None:
        self.model, self.values = model, np.full(model.actions, -np.inf)
        self._policy, self._trees, self._threads = policy, trees, threads
        self._statistics = policy.statistics
        self._kept = [False] * len(trees)  # whose roots are the present belief
        self._chosen: int | None = None
        self._spent = 0.0  # of the coming step's time, by `observe`
        for tree in trees:
            tree.control[["discount", "max_depth"]] = max(model.discount, 1e-9), policy.depth

    def action(self) -> Hashable:
        """Search, unless that has been done since the last observation, and return the action."""
        if self._chosen is None:
            began, policy = now() - self._spent, self._policy
            # However long `observe` took, the search gets half of its time.
            left = max(SEARCHING * policy.step_time - self._spent, policy.step_time / 2)
            before = time.process_time()
            self._search(math.inf if policy.max_work else now() + left, policy.max_work)
            used = (time.process_time() - before) / len(self._trees)
            if used < left / 2 and not any(len(root_edges(tree)) for tree in self._trees):
                # Other programs had the processor. A late action is better than a blind one.
                self._search(now() + left - used, policy.max_work)
            self._chosen, self._spent = self._choose(), 0.0
            self._statistics._add_step(now() - began)
        return self.model.action_names[self._chosen]  # type: ignore[no-any-return]

    def observe(self, action: Hashable, observation: Any) -> None:
        """Take in what was done, which need not be what `action` chose, and what was seen."""
        began, position = now(), self.model.action_names.index(action)
        with _uncollected():
            seen = self._update(position, observation)
        pairs = zip(self._trees, self._kept, strict=True)
        self._kept = [kept and self._reuse(tree, position, seen) for tree, kept in pairs]
        self._statistics.reused_trees += any(self._kept)
        self._chosen, self._spent = None, now() - began

    def _rehearse(self) -> None:
        """Use each kernel, so that no step has to load one. The run is of no use afterwards."""
        self._statistics = SearchStatistics()
        self._search(-math.inf, 1)
        keep_subtree(self._trees[0], 0)

    def _search(self, deadline: float, work: int) -> None:
        for number, tree in enumerate(self._trees):
            if not self._kept[number]:
                self._plant(tree)
            limit = max(work // len(self._trees), 1) if work else 2**62
            tree.control[["simulations", "steps", "max_steps", "deadline"]] = 0, 0, limit, deadline
        self._kept, going = [False] * len(self._trees), list(range(len(self._trees)))
        while going:
            for tree in self._trees:
                tree.control["pause"] = now() + PAUSE
            with _uncollected():
                ends = self._threads.map(self._grow, going)
            going = [number for number, end in zip(going, ends, strict=True) if end == PAUSED]
        for tree in self._trees:
            end_search(tree)
            self._statistics.simulations += int(tree.control[0]["simulations"])
            self._statistics.model_steps += int(tree.control[0]["steps"])
        self._kept = [True] * len(self._trees)

    def _choose(self) -> int:
        searched = [edges for tree in self._trees if len(edges := root_edges(tree))]
        lower = np.full((max(len(searched), 1), self.model.actions), -np.inf)
        for row, edges in zip(lower, searched, strict=False):
            row[edges["action"]] = edges["lower"]
        self.values = self._combine(lower)
        if searched:
            return int(self.values.argmax())
        if not self._statistics.unsearched:
            logger.warning("a step ended before each action was tried; the search needs more time")
        self._statistics.unsearched += 1
        return self._default_action()

    @abstractmethod
    def _plant(self, tree: Tree) -> None:
        """Begin a new tree at the present belief."""

    @abstractmethod
    def _grow(self, number: int) -> int:
        """Search one tree, and return what `next_leaf` said last."""

    @abstractmethod
    def _combine(self, lower: Floats) -> Floats:
        """Return the actions' values (A,), from each tree's lower bounds (trees, A)."""

    @abstractmethod
    def _default_action(self) -> int:
        """Return the action of the policy at the leaves."""

    @abstractmethod
    def _update(self, action: int, observation: Any) -> Floats:
        """Update the belief, and return the observation as the trees hold it."""

    @abstractmethod
    def _reuse(self, tree: Tree, action: int, seen: Floats) -> bool:
        """Move a tree's root on, and return whether it is worth keeping."""
