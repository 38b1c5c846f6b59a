"""The POMDP of a search. Action j is to drive to room j and look round it.

State `place * R + room` has the robot in room `place`, or at its start if that is R, and the person
in `room`. The last state is the end. The paper's actions are single doors; whole visits let a
controller's node stand for a room, and its ring for a round of the home.

A find after t seconds earns exp(-t / patience), so the best policy is about the quickest. A cost
for time, with a discount for each action, would make it pay to put long drives off for ever.
"""

from __future__ import annotations

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy import sparse

from pomdp_planners.models.checks import check_size
from pomdp_planners.models.tabular import TabularModel
from pomdp_planners.numerics.arrays import Floats, Ints
from pomdp_planners.options import Options, option
from pomdp_planners.tasks.search.survey import STOP_SECONDS, Survey

OBSERVATIONS = ("nothing", "glimpse", "found")  # a glimpse is a detection that was not confirmed
DISCOUNT = 0.9999  # next to none: time is discounted by a chance of ending the search
PATIENCE = 3.0  # in rounds of the home, roughly
PASSING = 0.5  # how much of what the way to a room shows is taken to be new
GLIMPSE = 0.5  # the chance of one, of a person who is in the room and not found
TRANSITIONS = 3_000_000  # in a large home the person moves only to near rooms, to keep within this


@dataclass(frozen=True, kw_only=True)
class SearchOptions(Options):
    dwell: float = option(120.0, "How long the person stays in one place, on average, s", 5, 1e6)
    coverage: float = option(0.9, "A visit ends with this chance of having seen them", 0.1, 0.99)
    confirmations: int = option(4, "Detections close together that make a find", 1, 100)
    give_up: float = option(0.01, "Give up at this chance of having missed them", 1e-6, 0.9)


class Visits(NamedTuple):
    """From each place (R + 1) to each room (R)."""

    seconds: Floats  # (R + 1, R): driving there and looking round
    looking: Floats  # (R,): looking round alone
    found: Floats  # (R + 1, R, R): the chance of finding a person who is in each room

    @property
    def patience(self) -> float:
        return PATIENCE * float(self.seconds[:-1].mean(axis=0).sum())


def estimate_visits(survey: Survey, start: int, options: SearchOptions) -> Visits:
    """By the viewpoints that cover each room, and the quickest ways between rooms."""
    floor, count = survey.floor, len(survey.floor.names)
    check_size("entries", 2 * count**3)
    firsts, lasts, looking = zip(*(_cover(survey, r, options) for r in range(count)), strict=True)
    seconds, found = np.zeros((count + 1, count)), np.zeros((count + 1, count, count))
    shares = sparse.csr_array(
        (floor.by_point(np.ones(count)), (range(len(floor.room)), floor.room))
    )
    nearest = survey.nearest_views()
    for place, origin in enumerate([*lasts, start]):
        away, before = floor.paths_from(origin)
        seconds[place] = away[list(firsts)] + looking
        passed = np.zeros((count, len(survey.viewpoints)), np.float32)
        rooms, spots = np.arange(count), np.array(firsts)
        while len(spots):
            passed[rooms, nearest[spots]] = 1
            rooms, spots = rooms[before[spots] >= 0], before[spots][before[spots] >= 0]
        found[place] = ((sparse.csr_array(passed) @ survey.sight > 0) @ shares).toarray()
    found *= PASSING * options.coverage * survey.detector.field_of_view / 360
    found[:, range(count), range(count)] = options.coverage
    return Visits(seconds, np.array(looking), found)


def _cover(survey: Survey, room: int, options: SearchOptions) -> tuple[int, int, float]:
    """The first and the last viewpoint of a look round a room, as spots, and its seconds."""
    weights = (survey.floor.room == room) * 1.0
    enough = (1 - options.coverage) * weights.sum()
    view: int | None = int((survey.sight @ weights).argmax())
    first = last = int(survey.viewpoints[view])
    seconds, ways = 0.0, survey.floor.paths_from(first)
    while view is not None:
        last = int(survey.viewpoints[view])
        seconds += ways[0][last] + STOP_SECONDS
        weights[survey.shown(view)] = 0
        ways = survey.floor.paths_from(last)
        view = survey.best_view(weights, ways) if weights.sum() > enough else None
    return first, last, seconds * (360 / survey.detector.field_of_view) ** 0.5


def search_model(
    survey: Survey, visits: Visits, prior: Floats, options: SearchOptions
) -> TabularModel:
    count = len(prior)
    size = (count + 1) * count + 1
    jumps = sparse.csr_array(np.tile(_jumps(visits.seconds[:-1], prior), (count + 1, 1)))
    stays = sparse.csr_array(np.tile(np.eye(count), (count + 1, 1)))
    transition, observation, reward = [], [], np.zeros((size, count))
    for room in range(count):
        seconds, found = visits.seconds[:, room].repeat(count), visits.found[:, room].ravel()
        still = np.exp(-seconds / options.dwell)
        moves = stays.multiply(still[:, None]) + jumps.multiply(1 - still[:, None])
        going = (1 - found) * np.exp(-seconds / visits.patience)
        missed = sparse.coo_array(moves.multiply(going[:, None]))
        rows = np.append(missed.row, np.arange(size))
        columns = np.append(missed.col + room * count, np.full(size, size - 1))
        chances = np.concatenate([missed.data, 1 - going, [1]])
        transition.append(sparse.csr_array((chances, (rows, columns)), (size, size)))
        here = np.arange(size - 1) % count == room
        when = seconds - np.where(here, visits.looking[room], seconds) / 2
        reward[:-1, room] = found * np.exp(-when / visits.patience)
        alarm = -np.expm1(-survey.detector.false_alarm_rate * visits.looking[room] / 2)
        glimpse = 1 - (1 - alarm) * (1 - GLIMPSE * here)
        observation.append(
            np.vstack([np.column_stack([1 - glimpse, glimpse, 0 * here]), [0, 0, 1]])
        )
    return TabularModel(
        transition=transition,
        observation=observation,
        reward=reward,
        discount=DISCOUNT,
        start=belief_at(count, prior),
        observation_names=OBSERVATIONS,
        visible=np.arange(size) // count,
    )


def belief_at(place: int, chances: Floats) -> Floats:
    """The model's belief, from the robot's place and each room's probability (R,)."""
    count = len(chances)
    return np.pad(chances, (place * count, (count - place) * count + 1))


def _jumps(seconds: Floats, prior: Floats) -> Floats:
    """Where a person goes who sets off. Links go both ways, so the prior is the steady state."""
    ranks: Ints = seconds.argsort(axis=1).argsort(axis=1)
    near = ranks < max(TRANSITIONS // len(prior) ** 3, 3)
    jumps = prior * (near | near.T)
    return jumps + np.diag((1 - jumps.sum(axis=1)).clip(0))
