import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scenes import fully_observed_values, random_model, tiger

from pomdp_planners.beliefs.discrete import update
from pomdp_planners.errors import ImpossibleObservationError, InputError
from pomdp_planners.models.tabular import TabularModel
from pomdp_planners.policies.simulation import simulate
from pomdp_planners.solvers.perseus import Perseus, backup

seeds = st.integers(0, 10_000)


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


@given(seeds)
def test_a_backup_equals_the_dense_formula(seed):
    rng = np.random.default_rng(seed)
    model, vectors = random_model(rng), rng.normal(size=(4, 7))
    states, weights = np.array([1, 4], np.int32), np.array([0.3, 0.7])
    belief = np.bincount(states, weights, 7)
    candidates = []
    for action in range(3):
        transition, sensor = model.transition[action].toarray(), model.observation[action].toarray()
        projected = np.einsum("st,to,kt->oks", transition, sensor, vectors)  # equation 10
        best = projected[np.arange(5), (projected @ belief).argmax(axis=1)]
        candidates.append(model.reward[:, action] + 0.9 * best.sum(axis=0))
    expected = max(candidates, key=lambda vector: vector @ belief)

    by_state, work, vector = vectors.T.copy(), backup.make_workspace(model.tables, 4), np.empty(7)
    action, value = backup.look_ahead(model.tables, by_state, states, weights, work)
    backup.build_vector(model.tables, by_state, action, np.zeros((3, 5), int), work, vector)
    assert value == pytest.approx(expected @ belief)
    assert vector == pytest.approx(expected)


def test_tiger_reaches_its_exact_value_from_below():
    solution = Perseus(tolerance=1e-6).solve(tiger())
    assert solution.converged
    assert 0 <= exact_tiger_value() - solution.value < 1e-3


def test_simulation_earns_the_computed_value():
    model, rng = tiger(), np.random.default_rng(0)
    policy = Perseus().solve(model).policy
    rewards = simulate(model, policy, episodes=10_000, horizon=200, rng=rng).discounted
    assert rewards.mean() == pytest.approx(exact_tiger_value(), abs=4 * rewards.std() / 100)


@given(seeds)
def test_the_value_never_falls_and_stays_below_the_mdps(seed):
    model, reports = random_model(np.random.default_rng(seed)), []
    Perseus(beliefs=50, max_stages=30).solve(model, seed=seed, progress=reports.append)
    values = [report.value for report in reports]
    assert (np.diff(values) > -1e-9).all()
    assert values[-1] <= fully_observed_values(model) @ model.start + 1e-6


def test_one_seed_and_a_work_limit_give_one_result():
    model = random_model(np.random.default_rng(1))
    first, second = (Perseus(max_stages=9).solve(model, seed=3) for _ in range(2))
    assert not first.converged
    assert np.array_equal(first.policy.vectors, second.policy.vectors)


def test_a_cancelled_solve_keeps_its_best_policy():
    model, reports = tiger(), []
    solution = Perseus().solve(model, progress=reports.append, cancel=lambda: len(reports) >= 20)
    assert not solution.converged
    assert solution.policy.value(model.start) == pytest.approx(reports[19].value)


def test_a_run_listens_until_it_is_sure():
    model = tiger()
    run, actions = Perseus().solve(model).policy.start(model), []
    for _ in range(3):
        actions.append(run.action())
        run.observe(actions[-1], 0)
    assert actions == [0, 0, 2]


def test_bayes_rule():
    assert update(tiger(), np.array([0.85, 0.15]), 0, 0)[0] == pytest.approx(0.7225 / 0.745)


def small_model(**changes):
    given = {"transition": [np.eye(2)], "observation": [np.eye(2)], "reward": [[0], [1]]}
    return TabularModel(**given | {"discount": 0.9} | changes)


def test_an_impossible_observation_leaves_the_belief():
    model = small_model(start=[1, 0])
    run = Perseus().solve(model).policy.start(model)
    with pytest.raises(ImpossibleObservationError):
        run.observe(0, 1)
    assert run.belief.tolist() == [1, 0]


@pytest.mark.parametrize(
    ("changes", "cause"),
    [
        ({"transition": [[[1, 0], [0.5, 0.6]]]}, "transition of action 0, state 1.*1.1"),
        ({"observation": [[[1.5, -0.5], [0, 1]]]}, "observation of action 0, state 0.*negative"),
        ({"observation": [[[np.nan, 1], [0, 1]]]}, "state 0.*nan"),
        ({"transition": [np.eye(3)]}, "shape"),
        ({"transition": []}, "0 tables for 1 actions"),
        ({"start": [0, 0]}, "start must"),
        ({"discount": 2}, "discount"),
    ],
)
def test_a_faulty_model_is_named(changes, cause):
    with pytest.raises(InputError, match=cause):
        small_model(**changes)


@pytest.mark.parametrize("options", [{"beliefs": 0}, {"beliefs": 1.5}, {"tolerance": np.nan}])
def test_a_faulty_option_is_named(options):
    with pytest.raises(InputError, match=next(iter(options))):
        Perseus(**options)
