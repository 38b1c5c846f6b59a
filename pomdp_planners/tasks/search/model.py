"""This module builds the POMDP of a search, over the P pieces that the rooms are cut into.

Action j is to drive to piece j and look round it. State `place * P + piece` has the robot in piece
`place`, or at its start if that is P, and the person in `piece`. The last state is the end. In Wray
and Czuprynski (2021) actions are single doors; whole visits let a controller's node stand for a
piece, and its ring for a round of the home.

A find after t seconds earns exp(-t / time_scale), so the best policy is about the quickest. A cost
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
from pomdp_planners.tasks.search.visibility import STOP_SECONDS, Visibility

OBSERVATIONS = ("nothing", "glimpse", "found")  # a glimpse is a detection that was not confirmed
DISCOUNT = 0.9999  # next to none: time is discounted by a chance of ending the search
TIME_SCALE = 3.0  # in rounds of the home, roughly
PASSING = 0.5  # how much of what the way to a piece shows is taken to be new
UNCONFIRMED = 0.5  # the chance of a detection of a person who is in the piece and not found
TRANSITIONS = 3_000_000  # in a large home the person moves only to near pieces, to keep to this


@dataclass(frozen=True, kw_only=True)
class SearchOptions(Options):
    """These options say how the person moves, and when a visit or a search ends."""

    dwell: float = option(120.0, "How long the person stays in one place, on average, s", 5, 1e6)
    coverage: float = option(0.9, "A visit ends with this chance of having seen them", 0.1, 0.99)
    confirmations: int = option(4, "Detections close together that make a find", 1, 100)
    give_up: float = option(0.01, "Give up at this chance of having missed them", 1e-6, 0.9)


class Visits(NamedTuple):
    """`Visits` estimate the actions, from the robot's P + 1 places to each of P pieces."""

    seconds: Floats  # (P + 1, P): driving there and looking round
    looking: Floats  # (P,): looking round alone
    found: Floats  # (P + 1, P, P): the chance of finding a person who is in each piece

    @property
    def time_scale(self) -> float:
        """This is the time, in seconds, over which the reward of a find falls by e."""
        return TIME_SCALE * float(self.seconds[:-1].mean(axis=0).sum())


def estimate_visits(visibility: Visibility, start: int, options: SearchOptions) -> Visits:
    """Estimate visits by the viewpoints that cover each piece, and the quickest ways between."""
    floor, count = visibility.floor, len(visibility.floor.piece_names)
    check_size("entries", 2 * count**3)
    covers = [_cover(visibility, piece, options) for piece in range(count)]
    firsts, lasts, looking = zip(*covers, strict=True)
    seconds, found = np.zeros((count + 1, count)), np.zeros((count + 1, count, count))
    entries = floor.by_point(np.ones(count)), (range(len(floor.piece)), floor.piece)
    shares = sparse.csr_array(entries)
    nearest = visibility.nearest_views()
    for place, origin in enumerate([*lasts, start]):
        away, before = floor.paths_from(origin)
        seconds[place] = away[list(firsts)] + looking
        passed = np.zeros((count, len(visibility.viewpoints)), np.float32)
        pieces, points = np.arange(count), np.array(firsts)
        while len(points):
            passed[pieces, nearest[points]] = 1
            pieces, points = pieces[before[points] >= 0], before[points][before[points] >= 0]
        found[place] = ((sparse.csr_array(passed) @ visibility.sight > 0) @ shares).toarray()
    found *= PASSING * options.coverage * visibility.detector.field_of_view / 360
    found[:, range(count), range(count)] = options.coverage
    return Visits(seconds, np.array(looking), found)


def _cover(visibility: Visibility, piece: int, options: SearchOptions) -> tuple[int, int, float]:
    """Return the first and the last point of a look round a piece, and its seconds."""
    weights = (visibility.floor.piece == piece) * 1.0
    enough = (1 - options.coverage) * weights.sum()
    view: int | None = int((visibility.sight @ weights).argmax())
    first = last = int(visibility.viewpoints[view])
    seconds, paths = 0.0, visibility.floor.paths_from(first)
    while view is not None:
        last = int(visibility.viewpoints[view])
        seconds += paths[0][last] + STOP_SECONDS
        weights[visibility.shown(view)] = 0
        paths = visibility.floor.paths_from(last)
        view = visibility.best_view(weights, paths) if weights.sum() > enough else None
    return first, last, seconds * (360 / visibility.detector.field_of_view) ** 0.5


def search_model(
    visibility: Visibility, visits: Visits, prior: Floats, options: SearchOptions
) -> TabularModel:
    """Return the POMDP for a robot at its start, and a person in a piece of `prior` (P,)."""
    count = len(prior)
    size = (count + 1) * count + 1
    jumps = sparse.csr_array(np.tile(jumps_for(visits.seconds[:-1], prior), (count + 1, 1)))
    stays = sparse.csr_array(np.tile(np.eye(count), (count + 1, 1)))
    transition, observation, reward = [], [], np.zeros((size, count))
    for piece in range(count):
        seconds, found = visits.seconds[:, piece].repeat(count), visits.found[:, piece].ravel()
        still = np.exp(-seconds / options.dwell)
        moves = stays.multiply(still[:, None]) + jumps.multiply(1 - still[:, None])
        going = (1 - found) * np.exp(-seconds / visits.time_scale)
        missed = sparse.coo_array(moves.multiply(going[:, None]))
        rows = np.append(missed.row, np.arange(size))
        columns = np.append(missed.col + piece * count, np.full(size, size - 1))
        chances = np.concatenate([missed.data, 1 - going, [1]])
        transition.append(sparse.csr_array((chances, (rows, columns)), (size, size)))
        here = np.arange(size - 1) % count == piece
        when = seconds - np.where(here, visits.looking[piece], seconds) / 2
        reward[:-1, piece] = found * np.exp(-when / visits.time_scale)
        alarm = -np.expm1(-visibility.detector.false_alarm_rate * visits.looking[piece] / 2)
        unconfirmed = 1 - (1 - alarm) * (1 - UNCONFIRMED * here)
        not_found = np.column_stack([1 - unconfirmed, unconfirmed, np.zeros(size - 1)])
        observation.append(np.vstack([not_found, [0, 0, 1]]))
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
    """Return the model's belief, from the robot's place and each piece's probability (P,)."""
    count = len(chances)
    return np.pad(chances, (place * count, (count - place) * count + 1))


def jumps_for(seconds: Floats, prior: Floats) -> Floats:
    """Return where a person moves (P, P). Links go both ways, so the prior is the steady state."""
    ranks: Ints = seconds.argsort(axis=1).argsort(axis=1)
    near = ranks < max(TRANSITIONS // len(prior) ** 3, 3)
    jumps = prior * (near | near.T)
    return jumps + np.diag((1 - jumps.sum(axis=1)).clip(0))
