"""This module is RockSample (Smith and Simmons 2004) as a compiled simulator, for large grids.

The rules are those of `rocksample`. A state is (x, y, rocks), with a bit for each good rock. The
heuristics' summary is (x, y) and each rock's probability of being good, which is the exact belief.
"""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any

import numpy as np

from pomdp_planners.domains.rocksample import HALF_EFFICIENCY, MOVES, PENALTY, PRIZE
from pomdp_planners.models.generative import GenerativeModel
from pomdp_planners.models.heuristics import Heuristics
from pomdp_planners.numerics.arrays import Floats, Ints
from pomdp_planners.numerics.kernels import compiled, kernel

# Those of the example program of Ye et al. (2017), which draws the larger from its seed, here 42.
ROCKS = {
    11: ((0, 3), (0, 7), (1, 8), (2, 4), (3, 3), (3, 8), (4, 3), (5, 8), (6, 1), (9, 3), (9, 9)),
    15: (
        (3, 14), (3, 11), (1, 6), (1, 4), (2, 6), (7, 6), (9, 6), (1, 9), (4, 2), (12, 5),
        (0, 7), (5, 5), (8, 8), (11, 5), (5, 4),
    ),
}  # fmt: skip
DISCOUNT = 0.95
STEPS = np.array(list(MOVES.values()))
FIRST_CHECK, GOOD, BAD = len(MOVES), 0, 1  # other actions than checks observe GOOD too
SURE = 0.03  # a rock whose probability is this near to 0 or 1 is not worth another check
CHECKS = 6  # of the nearest rocks, which the search tries
TOURS, RESTARTS = 3, 12
OPTIMISM = 0.2  # the part of the rocks' value that a search might add to the best tour's


def large_rocksample(size: int | str, rocks: Sequence[tuple[int, int]] = ()) -> GenerativeModel:
    """Return the model of a grid with these rocks, by default the usual ones of 11 or 15."""
    size = int(size)
    places = np.array(rocks or ROCKS[size])
    count, cells = len(places), np.moveaxis(np.indices((size, size)), 0, 2)
    offsets = np.ascontiguousarray(cells[:, :, None] - places)  # or Numba would cache nothing
    accuracy = (1 + 0.5 ** (np.linalg.norm(offsets, axis=3) / HALF_EFFICIENCY)) / 2
    distances = np.abs(offsets).sum(axis=3)
    rock_at = np.where(distances.min(axis=2) == 0, distances.argmin(axis=2), -1)

    def start(number: int, rng: np.random.Generator) -> Floats:
        good = rng.integers(2**count, size=number)
        return np.column_stack([np.zeros(number), np.full(number, size // 2), good])

    @kernel
    def step(state: Floats, action: int, rng: np.random.Generator) -> Any:
        x, y, good = int(state[0]), int(state[1]), int(state[2])
        seen, reward, done = GOOD, 0.0, False
        if action < FIRST_CHECK:
            east, north = x + STEPS[action, 0], y + STEPS[action, 1]
            if 0 <= east < size and 0 <= north < size:
                x, y = east, north
            else:
                reward, done = PRIZE if east == size else PENALTY, True
        elif action < FIRST_CHECK + count:
            rock = action - FIRST_CHECK
            right = rng.random() < accuracy[x, y, rock]
            seen = GOOD if right == (good >> rock & 1) else BAD
        elif rock_at[x, y] >= 0:
            rock = rock_at[x, y]
            reward, good = PRIZE if good >> rock & 1 else -PRIZE, good & ~(1 << rock)
        else:
            reward, done = PENALTY, True
        return (x, y, good), seen, reward, done

    @kernel
    def upper_bound(state: Floats) -> float:
        """Each good rock, and the exit, is reached no sooner than by the straight way."""
        x, y, good = int(state[0]), int(state[1]), int(state[2])
        value = DISCOUNT ** (size - 1 - x)
        for rock in range(count):
            value += (good >> rock & 1) * DISCOUNT ** distances[x, y, rock]
        return PRIZE * value

    return GenerativeModel(
        start=start,
        step=step,
        actions=[*MOVES, *(f"check-{number}" for number in range(count)), "sample"],
        discount=DISCOUNT,
        upper_bound=upper_bound,
        heuristics=_heuristics(places, accuracy, distances, rock_at),
        name=f"rocksample {size} {places.tolist()}",
        batched=False,
    )


def _heuristics(places: Ints, accuracy: Floats, distances: Ints, rock_at: Ints) -> Heuristics:
    """Return the exact belief, the actions that can help, and the value of a tour of the rocks."""
    size, count = len(rock_at), len(places)
    first, powers = np.array([0, size // 2, *[0.5] * count]), DISCOUNT ** np.arange(2 * size)
    tours = _good_tours(first, places, accuracy, powers)

    def summarise(states: Floats | None) -> Floats:
        if states is None:
            return first
        good = states[:, 2:].astype(int) >> np.arange(count) & 1
        return np.append(states[0, :2], good.mean(axis=0))

    def draw(summary: Floats, number: int, rng: np.random.Generator) -> Floats:
        ticks = np.tile((np.arange(number) + rng.random()) / number, (count, 1))
        good = summary[2:] > rng.permuted(ticks, axis=1).T  # a Latin hypercube
        return np.column_stack([np.tile(summary[:2], (number, 1)), good @ 2 ** np.arange(count)])

    @kernel
    def update(summary: Floats, action: int, observation: Floats) -> None:
        x, y = int(summary[0]), int(summary[1])
        if action < FIRST_CHECK:
            summary[0] = min(max(x + STEPS[action, 0], 0), size - 1)
            summary[1] = min(max(y + STEPS[action, 1], 0), size - 1)
        elif action < FIRST_CHECK + count:
            rock = action - FIRST_CHECK
            likelihood = (
                accuracy[x, y, rock] if observation[0] == GOOD else 1 - accuracy[x, y, rock]
            )
            good, bad = summary[2 + rock] * likelihood, (1 - summary[2 + rock]) * (1 - likelihood)
            summary[2 + rock] = good / (good + bad) if good + bad > 0 else likelihood
        elif rock_at[x, y] >= 0:
            summary[2 + rock_at[x, y]] = 0.0

    @kernel
    def useful(summary: Floats, action: int) -> bool:
        x, y, chances = int(summary[0]), int(summary[1]), summary[2:]
        if action < FIRST_CHECK:
            towards = STEPS[action, 0] > 0
            for rock in range(count):
                along = STEPS[action, 0] * (places[rock, 0] - x)
                along += STEPS[action, 1] * (places[rock, 1] - y)
                towards |= along > 0 and chances[rock] > 0.25
            return towards
        if action == FIRST_CHECK + count:
            return rock_at[x, y] >= 0 and chances[rock_at[x, y]] > 0.5
        checked, nearer = action - FIRST_CHECK, 0
        for other in range(count):
            doubtful = 0.25 < chances[other] < 1 - SURE
            nearer += doubtful and distances[x, y, other] < distances[x, y, checked]
        return SURE < chances[checked] < 1 - SURE and nearer < CHECKS

    def bounds(summary: Floats) -> tuple[float, float]:
        leaving = best = PRIZE * powers[size - 1 - int(summary[0])]
        for tour in tours:
            best = max(best, _tour_value(summary, tour, places, accuracy, powers))
        return best, best + OPTIMISM * (best - leaving) + (0.5 if summary[2:].max() > 0.25 else 0)

    hooks = {"update": update, "useful": useful, "bounds": compiled(bounds, nogil=True)}
    return Heuristics(summarise=summarise, draw=draw, **hooks)  # type: ignore[arg-type]


def _good_tours(first: Floats, places: Ints, accuracy: Floats, powers: Floats) -> Ints:
    """Return orders of the rocks (TOURS, n) that moving any one rock cannot improve."""
    rng, found = np.random.default_rng(0), {}
    for _ in range(RESTARTS):
        tour = rng.permutation(len(places))
        found[round(_improve(first, tour, places, accuracy, powers), 6)] = tour
    return np.array([found[value] for value in sorted(found, reverse=True)[:TOURS]])


@compiled
def _improve(summary: Floats, tour: Ints, places: Ints, accuracy: Floats, powers: Floats) -> float:
    best, before, trial = -1.0, -2.0, tour.copy()
    while best > before:
        before = best
        for source in range(len(tour)):
            for target in range(len(tour)):
                for i in range(len(tour)):
                    skipped = i - (i > target)
                    trial[i] = tour[source if i == target else skipped + (skipped >= source)]
                value = _tour_value(summary, trial, places, accuracy, powers)
                if value > best:
                    best = value
                    for i in range(len(tour)):
                        tour[i] = trial[i]
    return best


@compiled
def _tour_value(
    summary: Floats, tour: Ints, places: Ints, accuracy: Floats, powers: Floats
) -> float:
    """Return the value of the best policy that considers each rock once, in this order.

    It may pass a rock over, or go to it, or check it from where it stands and then decide.
    """
    size, count = len(accuracy), len(tour)
    after = np.empty(count)  # the value at each rock, with those later in the tour still to come
    value = 0.0
    for place in range(count - 1, -2, -1):
        if place < 0:
            x, y = int(summary[0]), int(summary[1])
        elif summary[2 + tour[place]] > SURE:
            x, y = places[tour[place], 0], places[tour[place], 1]
        else:
            continue
        value = PRIZE * powers[size - 1 - x]
        for later in range(count - 1, place, -1):
            rock = tour[later]
            chance = summary[2 + rock]
            if chance > SURE:
                way, right = (
                    abs(places[rock, 0] - x) + abs(places[rock, 1] - y),
                    accuracy[x, y, rock],
                )
                good, bad = chance * right, (1 - chance) * (1 - right)
                checked = powers[way] * _visit(good, bad, after[later]) + (1 - good - bad) * value
                straight = powers[way] * _visit(chance, 1 - chance, after[later])
                value = max(value, straight, DISCOUNT * checked)
        after[max(place, 0)] = value
    return value


@kernel
def _visit(good: float, bad: float, after: float) -> float:
    """Return the value of standing on a rock, times the probability `good + bad`."""
    sampled = PRIZE * (good - bad) + DISCOUNT * after * (good + bad)
    return max(sampled, DISCOUNT * (good * (PRIZE + DISCOUNT * after) + bad * after))
