"""Small models for the tests, and plain, slow ways to solve them."""

import numpy as np
from hypothesis import strategies as st

from pomdp_planners import TabularModel

seeds = st.integers(0, 10_000)

TIGER = """\
# Listen, or open a door
discount: 0.95
values: reward
states: tiger-left tiger-right
actions: listen open-left open-right
observations: hear-left hear-right
start: 0.5 0.5
T: listen
identity
T: open-left
uniform
T: open-right : *
0.5 0.5
O: * uniform
O: listen
0.85 0.15
0.15 0.85
R: listen : * : * : * -1
R: open-left : * : * : * 10
R: open-left : tiger-left : * : * -100
R: open-right : tiger-left : * : * 10
R: open-right : tiger-right : * : * -100
"""


def random_model(rng, states=7, actions=3, observations=5):
    def rows(columns):
        table = rng.random((actions, states, columns)) * (
            rng.random((actions, states, columns)) < 0.4
        )
        table[:, np.arange(states), rng.integers(columns, size=states)] += 0.1
        return table / table.sum(axis=2, keepdims=True)

    return TabularModel(
        transition=rows(states),
        observation=rows(observations),
        reward=rng.normal(size=(states, actions)),
        discount=0.9,
    )


def fully_observed_values(model):
    """Value iteration on the underlying MDP: an upper bound on any POMDP policy."""
    values = np.zeros(model.states)
    while True:
        future = np.column_stack([table @ values for table in model.transition])
        values, before = (model.reward + model.discount * future).max(axis=1), values
        if np.abs(values - before).max() < 1e-9:
            return values


def block_model(rng, places=4, secrets=3, **changes):
    """The agent moves at random among places that it sees, and gets hints of a drifting secret."""
    inner = random_model(rng, secrets, observations=2)
    moves = random_model(rng, places)
    given = {
        "transition": [
            np.kron(one.toarray(), other.toarray())
            for one, other in zip(moves.transition, inner.transition, strict=True)
        ],
        "observation": [np.kron(np.eye(places), table.toarray()) for table in inner.observation],
        "reward": rng.normal(size=(places * secrets, 3)),
        "discount": 0.9,
    }
    return TabularModel(**given | changes)


def dense(model):
    """T (A, S, S) and O (A, S, O)."""
    return (
        np.array([t.toarray() for t in tables]) for tables in (model.transition, model.observation)
    )


def search(model, belief, steps):
    """The exact value of so many steps, by trying every action and observation."""
    transition, sensor = dense(model)

    def values(beliefs, left):
        best = beliefs @ model.reward
        if left > 1:
            joint = np.einsum("ns,ast,ato->naot", beliefs, transition, sensor, optimize=True)
            future = values(joint.reshape(-1, model.states), left - 1).reshape(joint.shape[:3])
            best += model.discount * future.sum(axis=2)
        return best.max(axis=1)

    return values(belief[None], steps)[0]


def assert_same(one, other, tolerance=1e-12):
    for ours, theirs in zip(dense(one), dense(other), strict=True):
        np.testing.assert_allclose(ours, theirs, atol=tolerance)
    np.testing.assert_allclose(one.reward, other.reward, atol=tolerance)
    np.testing.assert_allclose(one.start, other.start, atol=tolerance)
    assert one.discount == other.discount


def exact_tiger_value():
    """Only the lead of one side's growls over the other's matters, so the beliefs form a chain."""
    left = 1 / (1 + (0.15 / 0.85) ** np.arange(-20.0, 21))
    hear_left, values = 0.85 * left + 0.15 * (1 - left), np.zeros(41)
    for _ in range(2000):
        listen = -1 + 0.95 * (
            hear_left * np.roll(values, -1) + (1 - hear_left) * np.roll(values, 1)
        )
        values = np.maximum(listen, 110 * np.maximum(left, 1 - left) - 100 + 0.95 * values[20])
    return values[20]


def actions_after(run, observations):
    taken = []
    for observation in observations:
        taken.append(run.action())
        run.observe(taken[-1], observation)
    return [*taken, run.action()]
