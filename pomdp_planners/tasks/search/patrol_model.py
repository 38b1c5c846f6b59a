"""This module builds the POMDP of a patrol, which earns every second that the person is in view.

It is the home healthcare of Wray and Czuprynski (2021), with a search's actions and states. P more
states follow the end: in each the robot sees the person in one piece. To visit that piece again is
to watch them for a while. Time is discounted by a chance of ending, as in a search.
"""

from __future__ import annotations

import numpy as np
from scipy import sparse

from pomdp_planners.models.tabular import TabularModel
from pomdp_planners.numerics.arrays import Floats
from pomdp_planners.policies.controller import Controller
from pomdp_planners.tasks.search.model import DISCOUNT, SearchOptions, Visits, belief_at, jumps_for

OBSERVATIONS = ("nothing", "seen", "over")
WATCH, GLANCE = 10.0, 2.0  # s in view: by watching, and on finding them
HORIZON = 600.0  # s over which the reward falls by e


def patrol_model(visits: Visits, prior: Floats, options: SearchOptions) -> TabularModel:
    """Return the POMDP for a robot at its start, and a person in a piece of `prior` (P,)."""
    count = len(prior)
    end = (count + 1) * count
    states = np.delete(np.arange(size := end + 1 + count), end)
    watching = states > end
    person = np.where(watching, states - end - 1, states % count)
    place = np.where(watching, person, states // count)
    stays = sparse.csr_array(np.eye(count))[person]
    jumps = sparse.csr_array(jumps_for(visits.seconds[:-1], prior))[person]
    transition, reward = [], np.zeros((size, count))
    for piece in range(count):
        here, seconds = person == piece, visits.seconds[place, piece]
        seconds = np.where(here, seconds - visits.looking[piece] / 2, seconds)
        seconds[here & watching] = WATCH
        still, going = np.exp(-seconds / options.dwell), np.exp(-seconds / HORIZON)
        moves = stays.multiply(still[:, None]) + jumps.multiply(1 - still[:, None])
        moves = sparse.coo_array(moves.multiply(going[:, None]))
        seen = (moves.col == piece) * np.where(here & watching, 1.0, options.coverage)[moves.row]
        found = np.bincount(moves.row, moves.data * seen, len(states))
        reward[states, piece] = found * np.where(here & watching, WATCH, GLANCE)
        rows = np.concatenate([states[moves.row], states, states, [end]])
        ends = moves.col + piece * count, np.repeat([end + 1 + piece, end], len(states)), [end]
        chances = np.concatenate([moves.data * (1 - seen), found, 1 - going, [1]])
        transition.append(sparse.csr_array((chances, (rows, np.concatenate(ends))), (size, size)))
        transition[-1].eliminate_zeros()
    observation = np.eye(len(OBSERVATIONS))[np.repeat([0, 2, 1], [end, 1, count])]
    return TabularModel(
        transition=transition,
        observation=[observation] * count,
        reward=reward,
        discount=DISCOUNT,
        start=patrol_belief(count, prior, seen=False),
        observation_names=OBSERVATIONS,
        visible=np.append(np.arange(end + 1) // count, count + 2 + np.arange(count)),
    )


def patrol_belief(place: int, chances: Floats, *, seen: bool) -> Floats:
    """Return the model's belief at a place: with the person in view, or by the pieces' chances."""
    return np.append(
        belief_at(place, chances) * (not seen), seen * (np.arange(len(chances)) == place)
    )


def ring_of(tour: list[int], seconds: Floats) -> Controller:
    """Return the circulant controller that follows a tour, and stays while it sees the person.

    It begins with the piece that is the fewest `seconds` (P,) away.
    """
    nodes = np.eye(len(tour))
    return Controller(nodes[np.roll(tour, -seconds[tour].argmin())], nodes[[1 % len(tour), 0, 0]])
