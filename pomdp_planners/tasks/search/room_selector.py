"""This module chooses the piece to visit next: by alpha vectors, a controller or a simple rule."""

from __future__ import annotations

from functools import partial

import numpy as np

from pomdp_planners.numerics.arrays import Floats
from pomdp_planners.policies.controller import Controller
from pomdp_planners.tasks.search.model import belief_at
from pomdp_planners.tasks.search.patrol_model import patrol_belief
from pomdp_planners.tasks.search.plan import SearchPlan

TOUR_STARTS = 12


class RoomSelector:
    """This selector runs a plan. `piece` is its last choice, and `node` a controller's own."""

    def __init__(self, plan: SearchPlan, rng: np.random.Generator) -> None:
        self._plan, self._rng = plan, rng
        self.piece: int | None = None
        self.node = 0
        self._tour = shortest_tour(plan.seconds[:-1]) if plan.name == "tour" else []

    def choose(self, chances: Floats, detected: bool) -> int:
        """Return a piece, by each one's probability and whether the last visit detected anyone."""
        policy, last = self._plan.policy, self.piece
        if isinstance(policy, Controller):
            if last is not None:
                self.node = policy.follow(self.node, int(detected), self._rng)
            self.piece = policy.choose(self.node, self._rng)
        elif policy is not None:
            place = len(chances) if last is None else last
            belief = partial(patrol_belief, seen=detected) if self._plan.patrol else belief_at
            self.piece = policy.action(belief(place, chances))
        elif not self._tour:
            self.piece = int(chances.argmax())
        elif last is None:
            self.piece = int(self._plan.seconds[-1].argmin())
        else:
            self.piece = self._tour[(self._tour.index(last) + 1) % len(self._tour)]
        return self.piece


def shortest_tour(seconds: Floats) -> list[int]:
    """Return a closed tour: the best of some nearest-neighbour ones, after local search."""
    count, tours = len(seconds), []

    def length(tour: list[int]) -> float:
        return float(seconds[tour, np.roll(tour, -1)].sum())

    for first in range(0, count, -(-count // TOUR_STARTS)):
        tour = [first]
        while len(tour) < count:
            tour.append(min(set(range(count)) - set(tour), key=seconds[tour[-1]].__getitem__))
        tours.append(tour)
    improved = []
    for tour in sorted(tours, key=length)[: max(1, TOUR_STARTS**2 // count)]:
        best, before = tour, np.inf
        while length(best) < before:
            before = length(best)
            for end in range(2, count + 1):
                for begin in range(end - 1):
                    part = best[begin:end]  # reversed, or with one end moved to the other
                    parts = (part[::-1], part[1:] + part[:1], part[-1:] + part[:-1])
                    best = min(best, *(best[:begin] + p + best[end:] for p in parts), key=length)
        improved.append(best)
    return min(improved, key=length)
