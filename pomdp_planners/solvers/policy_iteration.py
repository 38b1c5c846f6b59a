"""This module finds the quickest way to a goal in a semi-MDP, by policy iteration (Howard 1960)."""

from __future__ import annotations

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import spsolve

from pomdp_planners.numerics.arrays import Floats, Ints

GIVING_UP = 1e8  # seconds


def fastest_policy(
    state_of: Ints, outcomes: sparse.csr_array, seconds: Floats
) -> tuple[Ints, Floats]:
    """Return the best choice in each of N states, and the expected time to the goal.

    Choice c is open in `state_of[c]`, takes `seconds[c]` > 0, and leads to other states by the row
    `outcomes[c]` of (C, N); what the row lacks of 1 is the chance of ending at the goal. A state
    with no way to the goal gets the choice -1 and an infinite time.
    """
    count = outcomes.shape[1]
    # Without a discount a policy that never ends has no value. Giving up always ends, so it is the
    # first policy, and improving on a policy that ends gives another that does.
    outcomes = sparse.vstack([outcomes, sparse.csr_array((1, count))], format="csr")
    seconds = np.append(seconds, GIVING_UP)
    choice, times = np.full(count, -1), np.full(count, GIVING_UP)
    ahead = _spread(times, state_of, outcomes[:-1], seconds[:-1])
    while len(state_of):
        expected = (seconds + outcomes @ ahead)[:-1]
        order = np.lexsort((expected, state_of))
        best = order[np.unique(state_of[order], return_index=True)[1]]
        better = best[expected[best] < times[state_of[best]] * (1 - 1e-10)]
        if not len(better):
            break
        choice[state_of[better]] = better
        times = spsolve((sparse.identity(count) - outcomes[choice]).tocsc(), seconds[choice])
        ahead = times
    return choice, np.where(choice < 0, np.inf, times)


def _spread(times: Floats, state_of: Ints, outcomes: sparse.csr_array, seconds: Floats) -> Floats:
    """Iterate values for as long as that finds ways from more states.

    Each sweep spares a round of policy iteration, and a policy that is greedy for the result ends.
    """
    order = np.argsort(state_of, kind="stable")
    states, firsts = np.unique(state_of[order], return_index=True)
    times, outcomes, seconds, found = times.copy(), outcomes[order], seconds[order], -1
    while len(states) and found < (found := int(np.count_nonzero(times < GIVING_UP / 2))):
        least = np.minimum.reduceat(seconds + outcomes @ times, firsts)
        times[states] = np.minimum(times[states], least)
    return times
