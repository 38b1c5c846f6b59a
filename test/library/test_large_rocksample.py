"""RockSample as a simulator, against its tables."""

import numpy as np
import pytest

import pomdp_planners as pp
from pomdp_planners.beliefs.discrete import update
from pomdp_planners.domains.large_rocksample import large_rocksample
from pomdp_planners.domains.rocksample import ROCKS


@pytest.mark.slow
def test_the_simulated_rocksample_is_the_tabular_one():
    table, model = pp.open_model("rocksample"), large_rocksample(7, ROCKS)
    rng, heuristics = np.random.default_rng(0), model._heuristics
    states, actions = rng.integers(49 * 256, size=20_000), rng.integers(13, size=20_000)
    step = model.simulate(
        np.column_stack([states // 256 // 7, states // 256 % 7, states % 256]) * 1.0, actions, rng
    )
    after = (step.states @ [7 * 256, 256, 1]).astype(int)
    assert np.array_equal(step.rewards, table.reward[states, actions])
    for action in range(13):
        chosen = actions == action
        ends = table.transition[action][states[chosen]].indices
        assert np.array_equal(table.finished[ends], step.done[chosen])
        assert np.array_equal(ends[~step.done[chosen]], after[chosen & ~step.done])
        chances = table.observation[action].toarray()[ends, 1]
        assert np.abs(step.observations[chosen, 0] - chances).mean() == pytest.approx(
            (2 * chances * (1 - chances)).mean(), abs=0.02
        )
    belief, summary = table.start, heuristics.summarise(None).copy()
    assert 20 < heuristics.bounds(summary)[0] < 21.8  # the optimum is about 21.7
    for action, seen in [(4, 0), (2, 0), (5, 1), (2, 0), (5, 0), (12, 0), (9, 1)]:
        belief = update(table, belief, action, seen)
        heuristics.update(summary, action, np.array([seen], float))
    bits = np.arange(table.states)[:, None] >> np.arange(8) & 1
    assert summary == pytest.approx([0, 1, *belief @ bits])
